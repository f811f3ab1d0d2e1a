package integration

import (
	"slices"
	"strings"
)

// part is a piece of an operator's config, after those that public templates have.
type part struct {
	name string
	operator
	// group keeps apart the parts that cannot go together.
	group string
	// spell returns another URL under which this part has a viewer get the same object, or "".
	spell func(url string) string
	// header is one that viewers may send, and that gives them a copy of their own.
	header string
	// offManual is set if the manual says that purges are then only processed.
	offManual bool
	// manyTags is how many the longest list then has.
	manyTags int
}

func replacing(old, with string) func(string) string {
	return func(url string) string {
		if !strings.Contains(url, old) {
			return ""
		}
		return strings.Replace(url, old, with, 1)
	}
}

func withParameter(url string) string {
	return url + map[bool]string{false: "?", true: "&"}[strings.Contains(url, "?")] + "utm_source=mail"
}

func capitalFolder(url string) string {
	at := len("https://w.test/")
	return url[:at] + strings.ToUpper(url[at:at+1]) + url[at+1:]
}

func vcl(code string) operator { return operator{after: code + "\n"} }

var unsorted = replacing("page=2&size=9", "size=9&page=2")

// The parts of a config go in this order, so those that return are last.
var varnishParts = []part{
	{name: "no port", operator: vcl(`sub vcl_recv { set req.http.Host = regsub(req.http.Host, ":\d+$", ""); }`), spell: replacing("w.test/", "w.test:8080/")},
	{name: "an alias", operator: vcl(`sub vcl_recv { if (req.http.Host == "alias.test") { set req.http.Host = "w.test"; } }`), spell: replacing("//w.test", "//alias.test")},
	{name: "no www", operator: vcl(`sub vcl_recv { set req.http.Host = regsub(req.http.Host, "^www\.", ""); }`), spell: replacing("//w.test", "//www.w.test")},
	{name: "merged slashes", operator: vcl(`sub vcl_recv { set req.url = regsuball(req.url, "/+", "/"); }`), spell: replacing("w.test/", "w.test//")},
	{name: "lower case", operator: vcl(`sub vcl_recv { set req.url = std.tolower(req.url); }`), spell: capitalFolder},
	{name: "no tracking", operator: vcl(`sub vcl_recv { set req.url = regsub(req.url, "[?&]utm_[a-z]+=[^&]*", ""); }`), spell: withParameter},
	{name: "a sorted query", operator: vcl(`sub vcl_recv { set req.url = std.querysort(req.url); }`), spell: unsorted},
	{name: "an old folder", operator: vcl(`sub vcl_recv { set req.url = regsub(req.url, "^/archive/", "/news/"); }`), spell: replacing("/news/", "/archive/")},
	{name: "a folder in front", operator: vcl(`sub vcl_recv { if (req.restarts == 0) { set req.url = "/site" + req.url; } }`)},
	{name: "one backend host", operator: vcl(`sub vcl_recv { if (req.restarts == 0 && req.http.Host != "backend") { set req.http.Site = req.http.Host; set req.http.Host = "backend"; } }
		sub vcl_hash { hash_data(req.http.Site); }`), group: "no port, an alias, no www, ESI"},
	{name: "a device class", operator: vcl(`sub vcl_hash { if (req.http.User-Agent ~ "Mobile") { hash_data("phone"); } }`), header: phone},
	{name: "phones elsewhere", operator: vcl(`sub vcl_recv { if (req.restarts == 0 && req.esi_level == 0 && req.http.Pocket) { set req.url = "/m" + req.url; } }`), header: "Pocket: 1",
		group: "no port, an alias, no www, merged slashes, lower case, an old folder"},
	{name: "newer images", operator: vcl(`sub vcl_recv { if (req.restarts == 0 && req.url ~ "html$" && req.http.Accept ~ "webp") { set req.url = req.url + ".webp"; } }`), header: "Accept: image/webp",
		group: "no port, an alias, no www, merged slashes, lower case, an old folder"},
	{name: "a redirect to https", operator: vcl(`sub vcl_recv { if (req.http.X-Forwarded-Proto != "https") { return (synth(301)); } }`)},
	{name: "no dot files", operator: vcl(`sub vcl_recv { if (req.url ~ "/\.") { return (synth(404)); } }`)},
	{name: "an older BAN handler", operator: operator{before: `sub vcl_recv { if (req.method == "BAN") { ban("req.url ~ " + req.url); return (synth(200)); } }` + "\n"}},
	{name: "the viewer's group", operator: vcl(`sub vcl_recv {
			if (req.esi_level == 0 && req.restarts == 0) { set req.http.Wanted = req.url; set req.url = "/whoami"; return (hash); }
			if (req.restarts == 1) { set req.url = req.http.Wanted; }
		}
		sub vcl_deliver { if (req.url == "/whoami") { return (restart); } }`)},
	{name: "ESI", operator: vcl(`sub vcl_backend_response { set beresp.do_esi = true; }`)},
	{name: "no streaming", operator: vcl(`sub vcl_backend_response { set beresp.do_stream = false; }`)},
	{name: "long grace", operator: vcl(`sub vcl_backend_response { set beresp.grace = 3d; set beresp.keep = 1d; }`)},
	{name: "xkey written late", operator: vcl(`sub vcl_backend_response { if (bereq.url ~ "a\.html") { set beresp.http.xkey = "late t:plain"; } }`)},
	{name: "tags removed", operator: vcl(`sub vcl_backend_response { unset beresp.http.Surrogate-Key; unset beresp.http.Cache-Tags; unset beresp.http.X-Magento-Tags; }`)},
	{name: "raised limits", operator: operator{settings: []string{"http_resp_hdr_len=64k", "http_resp_size=96k"}}, manyTags: 3400},
	{name: "a cookie", operator: vcl(`sub vcl_recv { return (hash); } sub vcl_hash { hash_data(req.http.Cookie); }`), header: "Cookie: lang=fr"},
	{name: "returns everywhere", operator: vcl(`sub vcl_hit { return (deliver); } sub vcl_miss { return (fetch); } sub vcl_synth { return (deliver); }
		sub vcl_backend_response { return (deliver); } sub vcl_deliver { unset resp.http.Age; return (deliver); }`)},
	{name: "a return before the include", operator: operator{before: `sub vcl_backend_response { if (bereq.url ~ "mp4") { return (deliver); } }` + "\n"}, offManual: true},
	{name: "a hash without the query", operator: vcl(`sub vcl_hash { hash_data(req.http.Host); hash_data(regsub(req.url, "\?.*", "")); return (lookup); }`), spell: withParameter, offManual: true},
}

var nginxParts = []part{
	{name: "nginx's own key", operator: operator{key: "$scheme$proxy_host$host$request_uri"}, group: "key", spell: replacing("w.test/", "w.test:8080/")},
	{name: "a decoded path", operator: operator{key: "$host$uri$is_args$args"}, group: "key", spell: replacing("w.test/", "w.test//")},
	{name: "no query", operator: operator{key: "$host$uri"}, group: "key", spell: withParameter},
	{name: "no tracking", operator: operator{key: "$host$clean", http: `map $request_uri $clean { default $request_uri; "~^(?<kept>.*)[?&]utm_[a-z]+=[^&]*$" $kept; }`}, group: "key", spell: withParameter},
	{name: "a cookie", operator: operator{key: "$http_host$request_uri$cookie_lang"}, group: "key", header: "Cookie: lang=fr"},
	{name: "a device class", operator: operator{key: "$host$request_uri$device", http: `map $http_user_agent $device { default ""; ~Mobile phone; }`}, group: "key", header: phone},
	{name: "an old folder", operator: operator{key: "$host$uri$is_args$args", server: `rewrite ^/archive/(.*) /news/$1;`}, group: "key", spell: replacing("/news/", "/archive/")},
	{name: "slices", operator: operator{server: `location /video/ { slice 1k; proxy_pass http://ORIGIN; proxy_http_version 1.1; proxy_set_header Range $slice_range;
		proxy_cache tcdn; proxy_cache_key $host$request_uri${slice_range}VERSION; proxy_cache_valid 200 206 1h; }`}, header: "Range: bytes=2048-2559"},
	{name: "FastCGI", operator: operator{http: `fastcgi_cache_path DIR/pages keys_zone=pages:1m; fastcgi_cache_key $scheme$request_method$host${request_uri}VERSION;`,
		server: `location /blog/ { fastcgi_pass GATEWAY; fastcgi_cache pages; fastcgi_param REQUEST_URI $request_uri; fastcgi_param REQUEST_METHOD $request_method; fastcgi_param SERVER_PROTOCOL HTTP/1.1; }`}},
	{name: "SSI", operator: operator{server: `location /esi/ { ssi on; proxy_pass http://ORIGIN; proxy_cache tcdn; }
		location /parts/ { proxy_pass http://ORIGIN; proxy_cache tcdn; proxy_cache_key $host${uri}VERSION; }`}},
	{name: "auth_request", operator: operator{server: `auth_request /whoami; location = /whoami { auth_request off; proxy_pass http://ORIGIN; }`}},
	{name: "a cached auth_request", operator: operator{server: `auth_request /whoami; location = /whoami { auth_request off; proxy_pass http://ORIGIN; proxy_cache tcdn; proxy_cache_key $cookie_session; }`}, group: "auth_request"},
	{name: "a redirect to https", operator: operator{server: `if ($http_x_forwarded_proto != "https") { return 301 https://$host$request_uri; }`}},
	{name: "a page for bad requests", operator: operator{server: `error_page 400 414 /bad; location = /bad { return 400 bad; }`}},
	{name: "a lock", operator: operator{http: "proxy_cache_lock on;"}},
	{name: "stale serving", operator: operator{http: "proxy_cache_use_stale error timeout updating; proxy_cache_background_update on; proxy_cache_revalidate on;"}},
	{name: "error pages", operator: operator{server: `proxy_intercept_errors on; proxy_cache_valid 404 10m; error_page 404 /sorry; location = /sorry { return 404 sorry; }`}},
	{name: "sessions", operator: operator{server: "proxy_no_cache $cookie_session; proxy_cache_bypass $cookie_session; add_header X-Frame-Options DENY always;"}},
	{name: "tags hidden", operator: operator{http: "proxy_hide_header Surrogate-Key; proxy_hide_header Cache-Tags; proxy_hide_header X-Magento-Tags;"}},
	{name: "open files", operator: operator{http: "open_file_cache max=1000 inactive=2m;"}},
	{name: "no dot files", operator: operator{server: `location ~ /\. { deny all; }`}},
	{name: "try_files", operator: operator{server: `location /press/ { root DIR; try_files $uri @backend; } location @backend { proxy_pass http://ORIGIN; proxy_cache tcdn; }`}},
	{name: "raised limits", operator: operator{http: "proxy_buffer_size 64k; proxy_buffers 8 64k;"}, manyTags: 3400},
	{name: "a key without the version", operator: operator{server: `location /shop/ { proxy_pass http://ORIGIN; proxy_cache tcdn; proxy_cache_key $host$request_uri; }`}, offManual: true},
}

func records(lines ...string) operator {
	for i, line := range lines {
		lines[i] = "CONFIG proxy.config." + line
	}
	return operator{settings: lines}
}

func keyedBy(options ...string) operator {
	return operator{plugins: " @plugin=cachekey.so @pparam=--" + strings.Join(options, " @pparam=--")}
}

var trafficServerParts = []part{
	{name: "no tracking", operator: keyedBy("exclude-params=utm_source"), group: "key", spell: withParameter},
	{name: "a sorted query", operator: keyedBy("sort-params=true"), group: "key", spell: unsorted},
	{name: "a prefix", operator: keyedBy("static-prefix=site", "remove-all-params=true"), group: "key", spell: withParameter},
	{name: "a cookie", operator: keyedBy("include-cookies=lang"), group: "key", header: "Cookie: lang=fr", offManual: true},
	{name: "a header", operator: keyedBy("include-headers=Device"), group: "key", header: "Device: phone", offManual: true},
	{name: "a path for phones", operator: operator{plugins: " @plugin=header_rewrite.so @pparam=DIR/phones.conf"}, group: "key", header: phone, offManual: true},
	{name: "ranges", operator: operator{plugins: " @plugin=cache_range_requests.so", keys: ", slices: 1KiB"}, group: "key", header: "Range: bytes=2048-3071"},
	{name: "slices", operator: operator{plugins: " @plugin=slice.so @pparam=--blockbytes-test=1024 @plugin=cache_range_requests.so", keys: ", slices: 1KiB"}, group: "key"},
	{name: "compression", operator: operator{plugins: " @plugin=compress.so"}},
	{name: "the viewer's host", operator: records("url_remap.pristine_host_hdr INT 1")},
	{name: "error caching", operator: records("http.negative_caching_enabled INT 1")},
	{name: "stale serving", operator: records("http.cache.open_write_fail_action INT 2", "http.negative_revalidating_enabled INT 1")},
	{name: "no reading while writing", operator: records("cache.enable_read_while_writer INT 0")},
	{name: "raised limits", operator: records("http.response_header_max_size INT 262144"), manyTags: 3400},
}

var partsOf = map[string][]part{"varnish": varnishParts, "nginx": nginxParts, "trafficserver": trafficServerParts}

// clashes reports whether two parts have one group, or one's group names the other.
func (p part) clashes(other part) bool {
	return p.group != "" && p.group == other.group || slices.Contains(strings.Split(p.group, ", "), other.name)
}

func (o *operator) add(p operator) {
	o.before, o.after, o.http, o.server, o.location = o.before+p.before, o.after+p.after, o.http+p.http, o.server+p.server, o.location+p.location
	o.plugins, o.keys, o.key, o.settings = o.plugins+p.plugins, o.keys+p.keys, o.key+p.key, append(o.settings, p.settings...)
}
