package node

import (
	"io"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/tcdn/tcdn/internal/config"
)

// Logger is a logger whose level can be changed.
type Logger struct {
	*zap.Logger
	level  zap.AtomicLevel
	buffer *zapcore.BufferedWriteSyncer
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
	// A write for each line would cost a storm a tenth of its speed. The wrapper
	// hides a file's Sync, which would wait for the disk.
	l.buffer = &zapcore.BufferedWriteSyncer{WS: zapcore.AddSync(struct{ io.Writer }{w}), FlushInterval: 50 * time.Millisecond}
	l.Logger = zap.New(zapcore.NewCore(encoder, l.buffer, l.level))
	l.Reload(c)
	return l
}

// Close writes the lines that are waiting.
func (l Logger) Close() { _ = l.buffer.Stop() } // There is nowhere to report a failure.

// Reload takes the level from c.
func (l Logger) Reload(c config.Log) {
	_ = l.level.UnmarshalText([]byte(c.Level)) // The config has been checked.
}
