package node

import (
	"io"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/tcdn/tcdn/internal/config"
)

// Logger is a logger whose level can be changed.
type Logger struct {
	*zap.Logger
	level zap.AtomicLevel
}

// NewLogger returns one that writes to w. It samples nothing, so that each
// trigger can be traced by its ID.
func NewLogger(c config.Log, w io.Writer) Logger {
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewJSONEncoder(format)
	if c.Format == "console" {
		encoder = zapcore.NewConsoleEncoder(format)
	}
	l := Logger{level: zap.NewAtomicLevel()}
	l.Logger = zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), l.level))
	l.Reload(c)
	return l
}

// Reload takes the level from c.
func (l Logger) Reload(c config.Log) {
	_ = l.level.UnmarshalText([]byte(c.Level)) // The config has been checked.
}
