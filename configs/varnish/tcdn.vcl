# Lets tcdn purge this Varnish. It needs varnish-modules. Include it after the
# backends and before your own subroutines:
#
#     include "tcdn.vcl";
#
# Set TCDN_TOKEN in varnishd's environment, and the same value as the downstream's
# token in tcdn. Without it nobody may purge: an address proves nothing behind a proxy.
#
# Each object is labelled with its URL and its tags, and tcdn purges by those
# labels, whatever else your vcl_hash holds. For a viewer's request this file
# never returns or restarts, so all of your own code still runs.

import std;
import str;
import xkey;
# Many a VCL has an ACL that is called purge.
import purge as tcdn_vmod_purge;
# The var module crashes Varnish if the workspace is full, so vtc is asked for room first.
import var;
import vtc;

###
### 1. Labels
###

sub tcdn_name {
    set req.http.Tcdn-Url = regsub(std.tolower(req.http.Host), ":(80|443)$", "") + req.url;
    if (vtc.workspace_free(client) > 1000) {
        var.set("tcdn-named", "yes");
    }
}

sub vcl_recv {
    call tcdn_name;
}

# Your vcl_recv may have changed the URL since. The name follows a clean-up within
# its folder, such as a sorted query or a dropped "www.". It does not follow a move
# to another host or folder, which different objects may have in common.
sub vcl_hash {
    if (!var.get("tcdn-named")) {
        call tcdn_name;
    } else if (req.http.Tcdn-Url != req.http.Host + req.url) {
        if (str.startswith(
                regsuball(std.tolower(req.http.Host), "^www\.|:(80|443)$", "") + req.url,
                regsub(req.http.Tcdn-Url, "^(?:www\.)?([^?]*/).*", "\1"))) {
            call tcdn_name;
        }
    }
}

sub vcl_backend_fetch {
    if (!bereq.http.Tcdn-Url) {
        set bereq.http.Tcdn-Url = regsub(std.tolower(bereq.http.Host), ":(80|443)$", "") + bereq.url;
    }
}

# The xkey module also reads X-HashTwo, which leaves the xkey header to you. If your
# origin names its tags in a header that is not here, copy them to xkey.
sub tcdn_label {
    if (!bereq.uncacheable && bereq.http.Tcdn-Url) {
        set beresp.http.Tcdn-Url = bereq.http.Tcdn-Url;
        set beresp.http.Tcdn-Path = regsub(bereq.http.Tcdn-Url, "\?.*", "");
        set beresp.http.Tcdn-Seen = var.get("tcdn-marks");
        std.collect(beresp.http.X-HashTwo);
        std.collect(beresp.http.Surrogate-Key, " ");
        std.collect(beresp.http.Cache-Tag);
        std.collect(beresp.http.Cache-Tags);
        std.collect(beresp.http.X-Cache-Tags);
        set beresp.http.X-HashTwo = regsub(beresp.http.X-HashTwo, " ?tcdn-url:.*", "") + " tcdn-url:" +
            regsuball(regsub(beresp.http.Tcdn-Url, "^.{7500}.*", "long"), ",", "#") + " " +
            beresp.http.Surrogate-Key + " " + beresp.http.Cache-Tag + " " + beresp.http.Cache-Tags + " " +
            beresp.http.X-Cache-Tags + " " + beresp.http.Purge-Cache-Tags + " " + beresp.http.X-Tags + " " +
            beresp.http.X-Magento-Tags + " " + regsuball(beresp.http.X-Shopware-Cache-Id, ";", " ") + " " +
            regsub(beresp.http.TYPO3-Pid, "^(\d)", "pageId_\1");
    }
}

sub vcl_backend_response {
    call tcdn_label;
}

sub vcl_backend_error {
    call tcdn_label;
}

# An object has no labels if it is older than this file, or if a vcl_backend_response
# before this one has returned. tcdn is told for as long as such an object may live.
sub tcdn_found_unlabelled {
    if (vtc.workspace_free(client) > 1000 &&
            std.time(var.global_get("tcdn-unlabelled"), now) < now + obj.ttl + obj.grace) {
        var.global_set("tcdn-unlabelled", "" + (now + obj.ttl + obj.grace + 1s));
    }
}

sub vcl_init {
    var.global_set("tcdn-unlabelled", "");
}

sub vcl_hit {
    if (!obj.http.Tcdn-Seen && obj.status < 500) {
        call tcdn_found_unlabelled;
    }
}

sub vcl_deliver {
    if (!obj.uncacheable && !resp.http.Tcdn-Seen && resp.status < 500) {
        call tcdn_found_unlabelled;
    }
}

###
### 2. Fetches that a purge has overtaken
###
### No purge reaches an object that is still being fetched. So each purge writes its
### key and a mark to a short log. A fetch notes the last marks when it begins, and is
### not stored if one of its own keys has been logged after them. URLs are spread over
### 64 logs; tags and patterns share one. The key "tcdn-host:" stands for every object,
### and takes the place of whatever a log has no room for.
###

sub tcdn_log {
    var.global_set(var.get("tcdn-log"),
        regsub(var.global_get(var.get("tcdn-log")), "^.{500}(?=.{1500})", " tcdn-host: ") + " " +
        regsub(var.get("tcdn-key"), "^.{400}.*", "tcdn-host:") + " #" + req.xid + ";");
    var.global_set(var.get("tcdn-log") + " end", req.xid);
}

sub tcdn_read_marks {
    var.set("tcdn-marks", "#" + var.global_get("tcdn-selectors end") + "; #" + var.global_get(var.get("tcdn-log") + " end") + ";");
}

# Sets tcdn-overtaken if one of tcdn-keys has been logged after the marks in tcdn-seen.
sub tcdn_search_logs {
    var.set("tcdn-since",
        std.strstr("#;" + var.global_get("tcdn-selectors"), regsub(var.get("tcdn-seen"), " .*", "")) + " | " +
        std.strstr("#;" + var.global_get(var.get("tcdn-log")), regsub(var.get("tcdn-seen"), ".* ", "")));
    if (var.get("tcdn-since") !~ "^#.* \| #" || str.count(var.get("tcdn-keys")) > 9000 ||
            var.get("tcdn-since") + " , tcdn-host: " + var.get("tcdn-keys") + " " ~ ",(*COMMIT)(*FAIL)| ([^ ,]++)[^,]*+.*?[ ,]\1[ ,]") {
        var.set("tcdn-overtaken", "yes");
    }
}

sub vcl_backend_fetch {
    if (!bereq.uncacheable && vtc.workspace_free(backend) > 2000) {
        var.set("tcdn-log", "tcdn-urls " + (str.count(bereq.http.Tcdn-Url) % 64));
        call tcdn_read_marks;
    }
}

sub vcl_backend_response {
    if (!bereq.uncacheable && var.get("tcdn-marks") && vtc.workspace_free(backend) > 2000) {
        call tcdn_read_marks;
        if (var.get("tcdn-marks") != beresp.http.Tcdn-Seen) {
            std.collect(beresp.http.xkey);
            if (vtc.workspace_free(backend) < 30000 + 4 * (str.count(beresp.http.X-HashTwo) + str.count(beresp.http.xkey))) {
                set beresp.uncacheable = true;
            } else {
                var.set("tcdn-seen", beresp.http.Tcdn-Seen);
                var.set("tcdn-keys", regsub(beresp.http.Tcdn-Url, "^(?:www\.)?([^/]{0,300}).*", "tcdn-host:\1 ") + beresp.http.X-HashTwo + " " + beresp.http.xkey);
                call tcdn_search_logs;
                if (var.get("tcdn-overtaken")) {
                    set beresp.uncacheable = true;
                }
            }
        }
    }
}

# An object that is not streamed, such as a page with ESI, is stored only once all
# of its body has come. So the request that has fetched it looks again.
sub vcl_deliver {
    if (!obj.uncacheable && obj.hits == 0 && resp.http.Tcdn-Seen ~ "^#" && vtc.workspace_free(client) > 2000) {
        var.set("tcdn-log", "tcdn-urls " + (str.count(resp.http.Tcdn-Url) % 64));
        call tcdn_read_marks;
        if (var.get("tcdn-marks") != resp.http.Tcdn-Seen) {
            std.collect(resp.http.xkey);
            if (vtc.workspace_free(client) > 30000 + 5 * (str.count(resp.http.X-HashTwo) + str.count(resp.http.xkey))) {
                var.set("tcdn-seen", resp.http.Tcdn-Seen);
                var.set("tcdn-keys", regsub(resp.http.Tcdn-Url, "^(?:www\.)?([^/]{0,300}).*", "tcdn-host:\1 ") + resp.http.X-HashTwo + " " + resp.http.xkey);
                call tcdn_search_logs;
                if (var.get("tcdn-overtaken")) {
                    var.set_int("tcdn-count", xkey.purge(regsub(resp.http.X-HashTwo, "^.*?(tcdn-url:\S*).*", "\1")));
                }
            }
        }
    }
}

# Viewers see no labels.
sub vcl_deliver {
    unset resp.http.Tcdn-Url;
    unset resp.http.Tcdn-Path;
    unset resp.http.Tcdn-Seen;
    if (resp.http.X-HashTwo ~ "^ *tcdn-url:") {
        unset resp.http.X-HashTwo;
    } else if (resp.http.X-HashTwo) {
        set resp.http.X-HashTwo = regsub(resp.http.X-HashTwo, " tcdn-url:.*", "");
    }
}

###
### 3. Orders from tcdn
###
### Tcdn-Do is url, tag, ban or probe. With Tcdn-Lookup, the order goes through your
### vcl_recv as a GET, so it finds the object as a viewer would. It never goes to the
### origin. Only tcdn_confirm marks an answer as done.
###

sub tcdn_admit {
    if (req.http.X-Varnish) {
        # Another Varnish has passed this on. An answer from here would pass for its own.
        unset req.http.Tcdn-Do;
        unset req.http.Tcdn-Token;
    } else if (!var.get("tcdn-order")) {
        if (std.getenv("TCDN_TOKEN") !~ "." || req.http.Tcdn-Token != std.getenv("TCDN_TOKEN")) {
            return (synth(403));
        }
        if (req.http.Tcdn-Do !~ "^(url|tag|ban|probe)$" || vtc.workspace_free(client) < 2000) {
            return (synth(400));
        }
        var.set("tcdn-order", req.http.Tcdn-Do);
    }
}

# The mark is the reason phrase, which outlives a vcl_synth of yours that returns first.
sub tcdn_confirm {
    if (std.time(var.global_get("tcdn-unlabelled"), now) > now) {
        set req.http.Tcdn-Notes = req.http.Tcdn-Notes + " unlabelled";
    }
    return (synth(200, "Tcdn-Config 2 " + req.http.Tcdn-Notes));
}

sub vcl_synth {
    if (var.get("tcdn-order") && resp.reason ~ "^Tcdn-Config ") {
        set resp.http.Tcdn-Done = var.get("tcdn-order");
        set resp.http.Tcdn-Config = regsub(resp.reason, "^\S+ ", "");
        set resp.http.Cache-Control = "no-store";
        return (deliver);
    }
}

sub tcdn_log_and_remove {
    call tcdn_log;
    if (var.get("tcdn-order") != "ban") {
        var.set_int("tcdn-count", xkey.purge(var.get("tcdn-key")));
    } else if (!std.ban("obj.http." + req.http.Tcdn-Field + " ~ " + req.http.Tcdn-Value)) {
        # A ban that tests only obj.* is cleared by the lurker.
        return (synth(400, std.ban_error()));
    }
}

sub tcdn_carry_out {
    if (vtc.workspace_free(client) < 24000 + 4 * (str.count(req.http.Tcdn-Url) + str.count(req.http.Tcdn-Value))) {
        return (synth(414));
    }
    var.set("tcdn-log", "tcdn-selectors");
    if (var.get("tcdn-order") == "tag") {
        var.set("tcdn-key", req.http.Tcdn-Value);
    } else if (var.get("tcdn-order") == "ban") {
        var.set("tcdn-key", "tcdn-host:" + req.http.Tcdn-Host);
    } else if (var.get("tcdn-order") == "probe") {
        set req.http.Tcdn-Notes = req.http.Tcdn-Notes + " name=" + req.http.Tcdn-Url;
    } else if (req.http.Tcdn-Host && !str.startswith(regsub(req.http.Tcdn-Url, "^www\.", ""), req.http.Tcdn-Host + req.http.Tcdn-Value)) {
        # The URL was moved before it was named, so the name may be another object's too.
        set req.http.Tcdn-Notes = req.http.Tcdn-Notes + " moved";
    } else {
        var.set("tcdn-log", "tcdn-urls " + (str.count(req.http.Tcdn-Url) % 64));
        var.set("tcdn-key", "tcdn-url:" + regsuball(req.http.Tcdn-Url, ",", "#"));
    }
    if (var.get("tcdn-key")) {
        call tcdn_log_and_remove;
        # Another order may have written the same log at the same moment.
        if (!std.strstr(var.global_get(var.get("tcdn-log")), "#" + req.xid + ";")) {
            call tcdn_log_and_remove;
        }
    }
}

sub vcl_recv {
    if (req.http.Tcdn-Do) {
        call tcdn_admit;
    }
    if (var.get("tcdn-order")) {
        if (req.http.Tcdn-Lookup) {
            set req.method = "GET";
            if (var.get("tcdn-order") == "url") {
                # The lookup then passes over what is stored, and waits for what is being fetched.
                set req.ttl = 1ms;
                set req.grace = 0s;
            }
        } else {
            call tcdn_carry_out;
            if (var.get("tcdn-order") == "url") {
                return (purge);
            }
            call tcdn_confirm;
        }
    }
}

sub vcl_purge {
    if (var.get("tcdn-order") == "url") {
        call tcdn_confirm;
    }
}

# An order that has not been admitted by now has met a vcl_recv that returned before this file's.
sub tcdn_admit_late {
    if (req.http.Tcdn-Do && !var.get("tcdn-order")) {
        call tcdn_admit;
        set req.http.Tcdn-Notes = "late";
    }
}

sub tcdn_after_lookup {
    if (var.get("tcdn-order")) {
        call tcdn_carry_out;
        if (var.get("tcdn-order") == "url") {
            var.set_int("tcdn-count", tcdn_vmod_purge.hard());
        }
        call tcdn_confirm;
    }
}

sub tcdn_without_lookup {
    call tcdn_admit_late;
    if (var.get("tcdn-order")) {
        call tcdn_carry_out;
        call tcdn_confirm;
    }
}

sub vcl_hit {
    call tcdn_admit_late;
    if (var.get("tcdn-order") == "probe") {
        set req.http.Tcdn-Notes = req.http.Tcdn-Notes + " age=" + obj.age;
    }
    call tcdn_after_lookup;
}

sub vcl_miss {
    call tcdn_admit_late;
    call tcdn_after_lookup;
}

sub vcl_pass {
    call tcdn_without_lookup;
}

sub vcl_pipe {
    call tcdn_without_lookup;
}

sub vcl_backend_fetch {
    if (bereq.http.Tcdn-Do) {
        return (abandon);
    }
}
