package integration

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// cache is a real one, with the config that tcdn ships. It has the hosts w.test and wxtest.
type cache struct {
	t             *testing.T
	kind, address string
	origin        *origin
	dir           string
	// token is what it asks of tcdn, and bare leaves the shipped config out.
	token   string
	bare    bool
	stop    func()
	process *os.Process
	// loads counts its reloads.
	loads int
	// secure is the address for HTTPS, if it has one.
	secure      string
	certificate *tls.Certificate
	// shipped is the folder of the shipped files, if they have been edited.
	shipped string
	// remap is a further rule for Traffic Server.
	remap string
	own   operator
	// idle has a connection for each scheme.
	idle sync.Map
}

// operator is what an operator has round the shipped config.
type operator struct {
	// before and after are VCL, on either side of the include.
	before, after string
	// http, server and location are nginx's blocks.
	http, server, location string
	// plugins are those of each map rule of Traffic Server.
	plugins string
	// key is nginx's, without the version, and settings has Varnish's parameters or Traffic Server's records.
	key      string
	settings []string
	// keys are further ones of the downstream, each after a comma.
	keys string
}

var cacheKinds = []string{"nginx", "trafficserver", "varnish"}

const nginxModule = "/usr/lib/nginx/modules/ngx_http_lua_module.so"

// newCache returns one that is not up yet.
func newCache(t *testing.T, kind string, o *origin) *cache {
	needs := map[string][2]string{
		"varnish":       {"/usr/lib/*/varnish/vmods/libvmod_xkey.so", "varnish varnish-modules"},
		"nginx":         {nginxModule, "nginx-light libnginx-mod-http-lua"},
		"trafficserver": {"/usr/lib/trafficserver/modules/tslua.so", "trafficserver"},
	}[kind]
	if found, _ := filepath.Glob(needs[0]); found == nil {
		t.Skip("this needs the Debian packages " + needs[1])
	}
	// t.TempDir is too long for a socket's path, and closed to a server that changes its user.
	dir, err := os.MkdirTemp("", kind)
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	must(t, os.Chmod(dir, 0o755))
	return &cache{t: t, kind: kind, address: freeAddress(t), origin: o, dir: dir, token: "cache-secret"}
}

func (c *cache) write(name, content string) string {
	host, port, _ := net.SplitHostPort(c.origin.address)
	_, own, _ := net.SplitHostPort(c.address)
	shipped, err := filepath.Abs(cmp.Or(c.shipped, "../configs/"+c.kind))
	must(c.t, err)
	var lines []string
	for line := range strings.Lines(content) {
		if !c.bare || !strings.Contains(line, "SHIPPED") {
			lines = append(lines, strings.TrimLeft(line, "\t"))
		}
	}
	version := map[bool]string{false: "$tcdn_version"}[c.bare]
	content = strings.NewReplacer("SHIPPED", shipped, "VERSION", version, "GATEWAY", c.origin.gateway, "DIR", c.dir, "ORIGIN_HOST", host, "ORIGIN_PORT", port, "ORIGIN", c.origin.address, "PORT", own).Replace(strings.Join(lines, ""))
	file := filepath.Join(c.dir, name)
	must(c.t, os.WriteFile(file, []byte(content+"\n"), 0o644))
	return file
}

// varnish has a key with the scheme in it, as many do.
func (c *cache) varnish() []string {
	vcl := c.write("main.vcl", `vcl 4.1;
		backend origin { .host = "ORIGIN_HOST"; .port = "ORIGIN_PORT"; }
		import std;
		`+c.own.before+`
		include "SHIPPED/tcdn.vcl";
		sub vcl_hash { hash_data(req.http.X-Forwarded-Proto); }
		`+c.own.after)
	args := []string{"/usr/sbin/varnishd", "-F", "-j", "none", "-n", c.dir + "/run", "-a", c.address, "-T", "127.0.0.1:0", "-f", vcl, "-s", "malloc,16m"}
	for _, parameter := range append([]string{"ban_lurker_age=0", "thread_pool_min=10", "vsl_space=1m", quickCompiler()}, c.own.settings...) {
		args = append(args, "-p", parameter)
	}
	return args
}

// quickCompiler is a parameter of Varnish, most of whose start is to compile the VCL. The guide's Varnish compiles as it would for a user.
func quickCompiler() string {
	compiler := "cc -O0"
	if _, err := exec.LookPath("tcc"); err == nil {
		compiler = "tcc"
	}
	return "cc_command=exec " + compiler + " -pthread -fpic -shared -o %o %s"
}

func (c *cache) nginx() []string {
	conf := c.write("nginx.conf", `load_module `+filepath.Dir(nginxModule)+`/ndk_http_module.so; load_module `+nginxModule+`;
		daemon off; pid DIR/pid; worker_processes 2; events {}
		env TCDN_TOKEN; env TCDN_STATE=DIR/state;
		http {
			access_log off;
			client_body_temp_path DIR/1; proxy_temp_path DIR/2; fastcgi_temp_path DIR/3; uwsgi_temp_path DIR/4; scgi_temp_path DIR/5;
			proxy_cache_path DIR/cache keys_zone=tcdn:1m;
			proxy_cache_key `+cmp.Or(c.own.key, "$http_x_forwarded_proto$host$request_uri")+`VERSION;
			`+c.own.http+`
			include SHIPPED/tcdn-http.conf;
			server {
				listen 127.0.0.1:PORT;
				include SHIPPED/tcdn-server.conf;
				`+c.own.server+`
				location = /load { return 204; add_header Load `+strconv.Itoa(c.loads)+`; }
				location / {
					proxy_pass http://ORIGIN; proxy_cache tcdn;
					`+c.own.location+`
				}
			}
		}`)
	// The workers may be another user's.
	must(c.t, errors.Join(os.MkdirAll(c.dir+"/state", 0o777), os.Chmod(c.dir+"/state", 0o777)))
	return []string{"/usr/sbin/nginx", "-e", "stderr", "-c", conf}
}

// trafficserver keeps a copy for each scheme.
func (c *cache) trafficserver() []string {
	c.secure, c.certificate = freeAddress(c.t), issue(c.t, "cache", nil)
	_, securePort, _ := net.SplitHostPort(c.secure)
	(&process{t: c.t, dir: c.dir}).save("cache", c.certificate)
	c.write("ssl_multicert.config", "dest_ip=* ssl_cert_name=DIR/cache.pem ssl_key_name=DIR/cache.key")
	c.write("records.config", `CONFIG proxy.config.http.server_ports STRING PORT:ip-in=127.0.0.1 `+securePort+`:ssl:ip-in=127.0.0.1
		CONFIG proxy.config.admin.user_id STRING #-1
		CONFIG proxy.config.http.wait_for_cache INT 1
		CONFIG proxy.config.crash_log_helper STRING NULL
		CONFIG proxy.config.log.logging_enabled INT 0
		CONFIG proxy.config.plugin.lua.max_states INT 4
		CONFIG proxy.config.cache.threads_per_disk INT 2
		CONFIG proxy.config.http.cache.max_open_read_retries INT 100
		`+strings.Join(c.own.settings, "\n"))
	c.write("phones.conf", "cond %{REMAP_PSEUDO_HOOK}\ncond %{HEADER:User-Agent} /Mobile/\nset-destination PATH mobile/%{CLIENT-URL:PATH}")
	c.write("storage.config", "DIR 144M")
	c.write("ip_allow.yaml", "ip_allow: [{apply: in, ip_addrs: 127.0.0.1, action: allow, methods: ALL}]")
	c.write("plugin.config", "tslua.so SHIPPED/tcdn.lua")
	c.write("remap.config", strings.ReplaceAll(`map http://w.test/ http://ORIGIN/plain/ PLUGINS
		map https://w.test/ http://ORIGIN/secure/ PLUGINS
		map http://wxtest/ http://ORIGIN/other-plain/ PLUGINS
		map https://wxtest/ http://ORIGIN/other-secure/ PLUGINS
		`, "PLUGINS", c.own.plugins)+c.remap)
	layout := c.write("runroot.yaml", `{prefix: /usr, exec_prefix: /usr, bindir: /usr/bin, sbindir: /usr/sbin, includedir: /usr/include,
		libdir: /usr/lib/trafficserver, libexecdir: /usr/lib/trafficserver/modules,
		sysconfdir: DIR, datadir: DIR, localstatedir: DIR, runtimedir: DIR, logdir: DIR, cachedir: DIR}`)
	return []string{"/usr/bin/traffic_server", "--run-root=" + layout}
}

func (c *cache) up() *cache {
	c.t.Helper()
	args := map[string]func() []string{"varnish": c.varnish, "nginx": c.nginx, "trafficserver": c.trafficserver}[c.kind]()
	var output strings.Builder
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = c.dir, append(os.Environ(), "TCDN_TOKEN="+c.token), &output, &output, time.Second
	must(c.t, cmd.Start())
	c.process = cmd.Process
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // Its output says more.
	}()
	c.stop = sync.OnceFunc(func() {
		stop := syscall.SIGTERM
		if c.kind == "trafficserver" { // It takes seconds to stop by itself, and has no children.
			stop = syscall.SIGKILL
		}
		for _, scheme := range []string{"http", "https"} {
			if kept, ok := c.idle.LoadAndDelete(scheme); ok {
				_ = kept.(net.Conn).Close() // It is idle.
			}
		}
		_ = cmd.Process.Signal(stop) // It may have ended.
		<-exited
	})
	c.t.Cleanup(func() {
		if c.stop(); c.t.Failed() {
			c.t.Logf("%s has said: %.2000s", c.kind, &output)
		}
	})
	eventually(c.t, c.kind+" is up", func() bool {
		select {
		case <-exited:
			c.t.Fatalf("%s ended:\n%s", c.kind, &output)
		default:
		}
		_, err := c.request("https://w.test/up")
		return err == nil
	})
	return c
}

// reload has the server read its config again, and keep what it holds.
func (c *cache) reload() {
	c.t.Helper()
	switch c.loads++; c.kind {
	case "varnish":
		c.varnish()
		name := fmt.Sprint("load", c.loads)
		for _, order := range [][]string{{"vcl.load", name, c.dir + "/main.vcl"}, {"vcl.use", name}} {
			if out, err := exec.Command("varnishadm", append([]string{"-t", "60", "-n", c.dir + "/run"}, order...)...).CombinedOutput(); err != nil {
				c.t.Fatalf("%s: %s", order, out)
			}
		}
	case "nginx":
		c.nginx()
		must(c.t, c.process.Signal(syscall.SIGHUP))
		eventually(c.t, "nginx has reloaded", func() bool {
			header, err := c.request("https://w.test/load", "Connection: close")
			return err == nil && header.Get("Load") == strconv.Itoa(c.loads)
		})
	}
}

func (c *cache) dial(scheme string) (net.Conn, error) {
	if scheme != "https" || c.secure == "" {
		return net.Dial("tcp", c.address)
	}
	return tls.Dial("tcp", c.secure, trusting(c.certificate))
}

// served is what a viewer has got.
type served struct {
	status int
	header http.Header
	body   string
}

func (c *cache) request(url string, headers ...string) (http.Header, error) {
	got, err := c.fetch(url, headers...)
	return got.header, err
}

// fetch writes the URL's path and query byte for byte. Each header is "Name: value".
func (c *cache) fetch(url string, headers ...string) (served, error) {
	scheme, url, _ := strings.Cut(url, "://")
	host, rest, _ := strings.Cut(url, "/")
	headers = append(slices.Clip(headers), "Host: "+host, "X-Forwarded-Proto: "+scheme)
	text := fmt.Sprintf("GET /%s HTTP/1.1\r\n%s\r\n\r\n", rest, strings.Join(headers, "\r\n"))
	if kept, ok := c.idle.LoadAndDelete(scheme); ok {
		if got, err := c.exchange(kept.(net.Conn), scheme, text); err == nil { // Otherwise the cache may have closed it.
			return got, nil
		}
	}
	conn, err := c.dial(scheme)
	if err != nil {
		return served{}, err
	}
	return c.exchange(conn, scheme, text)
}

// exchange keeps the connection for the next request, since handshakes would be most of these tests' work.
func (c *cache) exchange(conn net.Conn, scheme, text string) (served, error) {
	must(c.t, conn.SetDeadline(time.Now().Add(patience)))
	_, unsent := io.WriteString(conn, text)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return served{}, errors.Join(unsent, err, conn.Close())
	}
	body, err := io.ReadAll(resp.Body)
	if err = errors.Join(err, resp.Body.Close()); err != nil || resp.Close {
		_ = conn.Close() // The answer has been read.
	} else if other, was := c.idle.Swap(scheme, conn); was {
		_ = other.(net.Conn).Close() // It is idle.
	}
	return served{resp.StatusCode, resp.Header, string(body)}, err
}

// get returns HIT or MISS, and leaves the object cached if it can be.
func (c *cache) get(url string, headers ...string) string {
	c.t.Helper()
	before := c.origin.serial.Load()
	header, err := c.request(url, headers...)
	must(c.t, err)
	serial, err := strconv.ParseInt(header.Get("Serial"), 10, 64)
	if err != nil || strings.Contains(strings.ToLower(fmt.Sprint(header)), "tcdn") { // No viewer sees a label.
		c.t.Fatalf("%s: %v", url, header)
	}
	if serial > before {
		return "MISS"
	}
	return "HIT"
}

// keysOf returns those of a downstream with these nodes.
func keysOf(nodes ...*cache) string {
	var urls []string
	for _, n := range nodes {
		urls = append(urls, `"http://`+n.address+`"`)
	}
	keys := fmt.Sprintf("kind: %s, nodes: [%s]", nodes[0].kind, strings.Join(urls, ", "))
	if nodes[0].token != "" {
		keys += ", token: " + nodes[0].token
	}
	return keys + nodes[0].own.keys
}

// cacheWith starts a cache with an operator's config, and a tcdn before it.
func cacheWith(t *testing.T, kind string, own operator) (*cache, *process, *cdni.Client) {
	c := newCache(t, kind, newOrigin(t))
	c.own = own
	p, client := transitTo(t, keysOf(c.up()))
	return c, p, client
}
