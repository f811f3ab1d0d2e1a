package bench

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/tcdn/tcdn/configs/nginx"
	"github.com/tcdn/tcdn/configs/varnish"
)

// product is a real cache. It makes up each object itself, and runs either with the shipped files or with a textbook PURGE.
type product struct {
	kind, program string
	// command writes a config in a folder, and returns the arguments.
	command func(dir, address string, shipped bool) ([]string, error)
}

func varnishCommand(dir, address string, shipped bool) ([]string, error) {
	own := `import xkey;
		sub vcl_recv { if (req.method == "PURGE" && req.http.xkey) { return (synth(200, xkey.purge(req.http.xkey))); } else if (req.method == "PURGE") { return (purge); } }`
	if shipped {
		own = fmt.Sprintf("include %q;", filepath.Join(dir, "tcdn.vcl"))
	}
	main := filepath.Join(dir, "main.vcl")
	config := "vcl 4.1; backend origin none;\n" + own + `
		sub vcl_backend_error { set beresp.status = 200; set beresp.ttl = 1h; set beresp.body = "An object."; return (deliver); }`
	return []string{"-F", "-j", "none", "-n", filepath.Join(dir, "run"), "-a", address, "-T", "none", "-f", main, "-s", "malloc,16m"},
		cmp.Or(os.WriteFile(filepath.Join(dir, "tcdn.vcl"), varnish.VCL, 0o600), os.WriteFile(main, []byte(config), 0o600))
}

const nginxModules = "/usr/lib/nginx/modules/"

func hasNginxModule(name string) bool {
	_, err := os.Stat(nginxModules + name + "_module.so")
	return err == nil
}

func nginxCommand(dir, address string, shipped bool) ([]string, error) {
	modules, http := []string{"ngx_http_cache_purge"}, "proxy_cache_key $host$request_uri;"
	server := "if ($request_method = PURGE) { rewrite ^ /purge last; } location = /purge { proxy_cache_purge bench $host$request_uri; }"
	if shipped {
		modules, http = []string{"ndk_http", "ngx_http_lua"}, "proxy_cache_key $host$request_uri$tcdn_version; include DIR/tcdn-http.conf;"
		server = "include DIR/tcdn-server.conf;"
	}
	config := ""
	for _, module := range modules {
		config += "load_module " + nginxModules + module + "_module.so;\n"
	}
	if os.Getuid() == 0 {
		config += "user root;\n"
	}
	config += `daemon off; pid DIR/pid; env TCDN_TOKEN; events {}
		http {
			access_log off; keepalive_requests 1000000;
			client_body_temp_path DIR/1; proxy_temp_path DIR/2; fastcgi_temp_path DIR/3; uwsgi_temp_path DIR/4; scgi_temp_path DIR/5;
			proxy_cache_path DIR/cache keys_zone=bench:1m; proxy_cache_valid 1h; ` + http + `
			server { listen ORIGIN; return 200 "An object."; }
			server { listen ` + address + `; ` + server + ` location / { proxy_pass http://ORIGIN; proxy_cache bench; } }
		}`
	origin, err := vacantAddress()
	main := filepath.Join(dir, "nginx.conf")
	config = strings.NewReplacer("DIR", dir, "ORIGIN", origin).Replace(config)
	return []string{"-e", "stderr", "-c", main}, cmp.Or(err, os.CopyFS(dir, nginx.Files), os.WriteFile(main, []byte(config), 0o600))
}

func vacantAddress() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}

// installed returns the first of some programs that there is, or "".
func installed(programs ...string) string {
	for _, program := range programs {
		if found, err := exec.LookPath(program); err == nil {
			return found
		}
	}
	return ""
}

// startCaches returns the origins of empty caches.
func (r *run) startCaches(p product, count int, shipped bool) (origins []string, err error) {
	origins = make([]string, count)
	for i := 0; err == nil && i < count; i++ {
		origins[i], err = r.startCache(p, shipped)
	}
	return origins, err
}

func (r *run) startCache(p product, shipped bool) (string, error) {
	dir, err := os.MkdirTemp(r.Dir, p.kind)
	address, taken := vacantAddress()
	if err := cmp.Or(err, taken); err != nil {
		return "", err
	}
	args, err := p.command(dir, address, shipped)
	if err != nil {
		return "", err
	}
	var said bytes.Buffer
	cmd := exec.Command(p.program, args...)
	cmd.Env, cmd.Stderr = append(cmd.Environ(), "TCDN_TOKEN="+loud), &said
	if err := cmd.Start(); err != nil {
		return "", fmt.Errorf("%s cannot be started: %w", p.program, err)
	}
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait() // What it has said is shown if it ends early.
		close(ended)
	}()
	r.cleanups = append(r.cleanups, func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // It may have ended.
		<-ended
	})
	for c := r.caller(loud); c.view("http://"+address, "/") != nil; {
		select {
		case <-ended:
			return "", fmt.Errorf("%s has ended; it may lack a module: %s", p.program, &said)
		case <-r.ctx.Done():
			return "", r.ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
	return "http://" + address, nil
}
