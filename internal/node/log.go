package node

import (
	"io"
	"slices"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/text"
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

// withoutTokens returns a logger that masks the tokens in URLs. Errors quote URLs, and come from every part of a node and from its peers.
func withoutTokens(log *zap.Logger) *zap.Logger {
	return log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core { return masking{Core: core} }))
}

type masking struct {
	zapcore.Core
	// checked is set in the copy that writes one entry. It has the cores within that want the entry.
	checked *zapcore.CheckedEntry
}

func (m masking) With(fields []zap.Field) zapcore.Core {
	return masking{Core: m.Core.With(masked(fields))}
}

func (m masking) Check(e zapcore.Entry, all *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	m.checked = m.Core.Check(e, nil)
	if m.checked == nil {
		return all
	}
	return all.AddCore(e, m)
}

func (m masking) Write(e zapcore.Entry, fields []zap.Field) error {
	e.Message = text.WithoutTokens(e.Message)
	m.checked.Entry = e
	m.checked.Write(masked(fields)...)
	return nil
}

// masked leaves the fields that it is given as they are.
func masked(fields []zap.Field) []zap.Field {
	for i, f := range fields {
		said := f.String
		if err, isError := f.Interface.(error); isError {
			said = err.Error()
		}
		if safe := text.WithoutTokens(said); safe != said {
			fields = slices.Clone(fields)
			fields[i] = zap.String(f.Key, safe)
		}
	}
	return fields
}
