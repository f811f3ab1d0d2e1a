package bolt

import (
	"fmt"
	"path/filepath"
	"reflect"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// guarded turns a panic into an error. It is ErrCorrupt if it comes of a damaged page, which
// is how bbolt meets one. Any other is a bug in the caller, and must not send an operator to a backup.
func guarded(fn func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		_, badAddress := cause.(interface{ Addr() uintptr })
		if at := panicked(); badAddress || readsPages(at) {
			err = fmt.Errorf("%w: %v", engine.ErrCorrupt, cause)
		} else {
			err = fmt.Errorf("a bug at %s:%d, and no fault of the store: %v", filepath.Base(at.File), at.Line, cause)
		}
	}()
	return fn()
}

// panicked returns where a panic began, outside the standard library. The deferred function calls it.
func panicked() runtime.Frame {
	const toDeferred = 3
	callers := make([]uintptr, 32)
	for frames := runtime.CallersFrames(callers[:runtime.Callers(toDeferred, callers)]); ; {
		frame, more := frames.Next()
		// Only the path of another module has a dot before its first slash.
		if host, _, nested := strings.Cut(frame.Function, "/"); !more || nested && strings.Contains(host, ".") || strings.HasPrefix(host, "main.") {
			return frame
		}
	}
}

func readsPages(at runtime.Frame) bool {
	return strings.HasPrefix(at.Function, "go.etcd.io/bbolt") || strings.HasPrefix(at.Function, reflect.TypeFor[File]().PkgPath()+".")
}
