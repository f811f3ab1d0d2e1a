# Lets tcdn purge this Varnish. Include it after the backends:
#
#     include "tcdn.vcl";
#
# It needs xkey, from varnish-modules. If your vcl_recv changes the host or the
# URL that is hashed, put that part before the include. Patterns reach only the
# objects that were fetched since it was loaded.
#
# With TCDN_TOKEN in varnishd's environment, tcdn must have that as its token.
# Without it, tcdn must connect straight from loopback.

import std;
import xkey;

acl tcdn_loopback {
    "127.0.0.0"/8;
    "::1";
}

sub vcl_recv {
    if (req.http.Tcdn-Do) {
        if (std.getenv("TCDN_TOKEN") ~ ".") {
            if (req.http.Tcdn-Token != std.getenv("TCDN_TOKEN")) {
                return (synth(403));
            }
        } else if (client.ip !~ tcdn_loopback || req.http.X-Forwarded-For ~ ",") {
            return (synth(403));
        }
        if (req.http.Tcdn-Do == "url") {
            return (purge);
        }
        if (req.http.Tcdn-Do == "tag") {
            set req.http.Tcdn-Count = xkey.purge(req.http.Tcdn-Value);
        } else if (req.http.Tcdn-Do == "ban") {
            # A ban that tests only obj.* is cleared by the lurker.
            if (!std.ban("obj.http." + req.http.Tcdn-Field + " ~ " + req.http.Tcdn-Value)) {
                return (synth(400, std.ban_error()));
            }
        } else if (req.http.Tcdn-Do != "probe") {
            return (synth(400));
        }
        return (synth(200));
    }
}

# A purge takes every Vary variant. Many a vcl_hash also adds X-Forwarded-Proto,
# so it is done without that header, and then with each scheme.
sub vcl_purge {
    if (req.http.Tcdn-Do && req.http.X-Forwarded-Proto != "https") {
        if (req.http.X-Forwarded-Proto) {
            set req.http.X-Forwarded-Proto = "https";
        } else {
            set req.http.X-Forwarded-Proto = "http";
        }
        return (restart);
    }
}

# tcdn takes nothing for done without this header, since an origin may answer 200 to anything.
sub vcl_synth {
    if (req.http.Tcdn-Do && resp.status != 403) {
        set resp.http.Tcdn-Done = req.http.Tcdn-Do;
        return (deliver);
    }
}

# This runs before vcl_backend_fetch of your own, which may rename what the origin is asked for.
sub vcl_backend_fetch {
    if (bereq.retries == 0) {
        set bereq.http.Tcdn-Url = regsub(std.tolower(bereq.http.Host), ":(80|443)$", "") + bereq.url;
    }
}

sub vcl_backend_response {
    set beresp.http.Tcdn-Url = bereq.http.Tcdn-Url;
    set beresp.http.Tcdn-Path = regsub(bereq.http.Tcdn-Url, "\?.*", "");
}

sub vcl_deliver {
    unset resp.http.Tcdn-Url;
    unset resp.http.Tcdn-Path;
}
