package node

import (
	"cmp"
	"io"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/tcdn/tcdn/internal/config"
)

// NewLogger returns a logger that writes to w. It samples nothing, so that each
// trigger can be traced by its ID.
func NewLogger(c config.Log, w io.Writer) *zap.Logger {
	level, _ := zapcore.ParseLevel(cmp.Or(c.Level, "info")) // The config has been checked.
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewJSONEncoder(format)
	if c.Format == "console" {
		encoder = zapcore.NewConsoleEncoder(format)
	}
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), level))
}
