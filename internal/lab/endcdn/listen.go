package endcdn

import (
	"net"
	"net/http"
	"time"
)

// Listen serves h on a free loopback port until stop is called.
func Listen(h http.Handler) (url string, stop func(), err error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	return "http://" + l.Addr().String(), Serve(l, h), nil
}

// Serve serves h on l until stop is called, which also drops its connections.
func Serve(l net.Listener, h http.Handler) (stop func()) {
	s := &http.Server{Handler: h, ReadHeaderTimeout: 10 * time.Second}
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = s.Serve(l) // It ends when it is closed.
	}()
	return func() {
		_ = s.Close()
		<-done
	}
}
