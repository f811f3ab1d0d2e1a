# Lets tcdn purge this Varnish. It needs varnish-modules. Include it after the
# backends and before your own subroutines:
#
#     include "tcdn.vcl";
#
# Set TCDN_TOKEN in varnishd's environment, and the same value as the downstream's
# token in tcdn. Without it nobody may purge: an address proves nothing behind a proxy.
#
# Each object is labelled with its names and its tags, and tcdn purges by those labels,
# whatever else your vcl_hash holds. All of your own code still runs for every viewer.

import blob;
import std;
import str;
import vsthrottle;
import xkey;
# Many a VCL has an ACL that is called purge.
import purge as tcdn_vmod_purge;
# A full workspace fails the request, and in the var module it crashes Varnish. So vtc is
# asked for room before each step, and a step that has none is left out in a safe way.
import var;
import vtc;

sub vcl_init {
    if (!var.global_get("tcdn-last")) {
        # Labels from before this point are not in xkey's index, or not in today's form.
        ban("obj.http.Tcdn-Url ~ .");
        var.global_set("tcdn-log", "#0;");
        var.global_set("tcdn-last", "0");
    }
}

###
### 1. Names
###
### An object has the name that its key was made from, and the one that its first viewer
### asked for. A name is a host and at most 1,024 bytes of a URL.
###

sub tcdn_name {
    var.set("tcdn-name", regsub(std.tolower(str.take(req.http.Host, 256)), "^(?![\w.:\[\]-]*$).*|\.?(:80|:443|:)?$", "") + str.take(req.url, 1024));
}

sub vcl_recv {
    if (req.restarts == 0 && vtc.workspace_free(client) > 12000) {
        call tcdn_name;
        var.set("tcdn-asked", var.get("tcdn-name"));
    }
}

# Sets Tcdn-Url, which takes the names to the fetch. It follows tcdn_name. Your code may move a URL for some viewers only,
# and tcdn is not one of them. So if the two names differ, there are two more: with the first viewer's host, and with their path too.
sub tcdn_list_names {
    if (!var.get("tcdn-asked") || var.get("tcdn-asked") == var.get("tcdn-name")) {
        set req.http.Tcdn-Url = var.get("tcdn-name");
    } else {
        set req.http.Tcdn-Url = var.get("tcdn-name") + " " + regsub(var.get("tcdn-asked"), "/.*", "") +
            regsub(var.get("tcdn-name"), "^[^/]*", "") + " " + var.get("tcdn-asked") + " " +
            regsub(var.get("tcdn-asked"), "\?.*", "") + regsub(var.get("tcdn-name"), "^[^?]*", "");
    }
}

###
### 2. Fetches that a purge has overtaken
###
### No purge reaches an object that is still being fetched. So each purge writes its keys and
### a mark to a short log, and the mark under its host too. A fetch notes the marks when it begins.
### The key "*" stands for every object, and so does a mark that has left the log.
###
### An object that is not streamed, such as a page with ESI, is stored only once all of its body has
### come. So a fetch stays open, by a token of vsthrottle's, until its own viewer has found that no
### purge has overtaken it. Until then each hit looks for itself. Fetches share 16,384 such counts.
###

# Each of these two takes the object's names in tcdn-names.
sub tcdn_read_marks {
    var.set("tcdn-host", regsub(var.get("tcdn-names"), "^([\w.:\[\]-]{0,256}).*", "\1"));
    var.set("tcdn-first-host", regsub(var.get("tcdn-names"), "^(?:\S* \S* )?([\w.:\[\]-]{0,256}).*", "\1"));
    var.set("tcdn-marks", ";" + var.global_get("tcdn@" + var.get("tcdn-host")) + "." +
        var.global_get("tcdn@" + var.get("tcdn-first-host")) + "." + var.global_get("tcdn@*") + ";");
}

# It also takes the object's marks in tcdn-seen, its keys in tcdn-keys and the room that is left in tcdn-free. It sets tcdn-overtaken.
sub tcdn_search_log {
    call tcdn_read_marks;
    var.set_int("tcdn-overtaken", 0);
    if (!str.contains(var.get("tcdn-seen"), var.get("tcdn-marks"))) {
        var.set_int("tcdn-overtaken", 1);
        if (var.get_int("tcdn-free") > 22000 && str.count(var.get("tcdn-keys")) < 6000) {
            var.set("tcdn-since", std.strstr(var.global_get("tcdn-log"), regsub(var.get("tcdn-seen"), ";.*", ";")));
            if (var.get("tcdn-since") ~ "^#" && var.get("tcdn-since") + " , * " + var.get("tcdn-keys") + " " !~ ",(*COMMIT)(*FAIL)| ([^ ,]++)[^,]*+.*?[ ,]\1[ ,]") {
                var.set_int("tcdn-overtaken", 0);
            }
        }
    }
}

sub vcl_backend_fetch {
    if (bereq.http.Tcdn-Url && !bereq.uncacheable && vtc.workspace_free(backend) > 20000) {
        var.set("tcdn-names", bereq.http.Tcdn-Url);
        call tcdn_read_marks;
        var.set("tcdn-seen", "#" + var.global_get("tcdn-last") + var.get("tcdn-marks") + bereq.is_bgfetch + " tcdn-" + (std.integer("" + bereq.xid, 0) % 16384) +
            " " + std.integer(time = now));
        if (!bereq.is_bgfetch) {
            var.set_int("tcdn-count", std.integer(bool = vsthrottle.is_denied(str.split(var.get("tcdn-seen"), 2), 1000, 2d)));
        }
        var.set_int("tcdn-room", vtc.workspace_free(backend));
    }
    unset bereq.http.Tcdn-Url;
    unset bereq.http.Tcdn-Do;
    unset bereq.http.Tcdn-Token;
}

###
### 3. Labels
###
### Tcdn-Url has the names, for bans. X-HashTwo has xkey's keys, after any of your own: the names,
### and "HOST#TAG" for each tag. The tag "*" is for tags that there was no room for, and "?" for a
### URL that was moved or cut. Every purge by tag takes the first, and every pattern the second.
###

sub tcdn_read_tags {
    var.set("tcdn-tags", "*");
    # Joining a header's lines takes at most the room that the whole answer has taken.
    var.set_int("tcdn-joined", 0);
    if (2 * vtc.workspace_free(backend) > var.get_int("tcdn-room") + 4000 && beresp.http.X-HashTwo !~ "#\*( |$)") {
        var.set_int("tcdn-joined", 1);
        std.collect(beresp.http.xkey, " ");
        std.collect(beresp.http.Surrogate-Key, " ");
        std.collect(beresp.http.Cache-Tag);
        std.collect(beresp.http.Cache-Tags, " ");
        std.collect(beresp.http.X-Cache-Tags);
        std.collect(beresp.http.Purge-Cache-Tags, " ");
        std.collect(beresp.http.X-Tags);
        std.collect(beresp.http.X-Magento-Tags, ",");
        std.collect(beresp.http.X-Shopware-Cache-Id, ";");
    }
    var.set_int("tcdn-size", 9 + str.count(beresp.http.xkey) + str.count(beresp.http.Surrogate-Key) + str.count(beresp.http.Cache-Tag) +
        str.count(beresp.http.Cache-Tags) + str.count(beresp.http.X-Cache-Tags) + str.count(beresp.http.Purge-Cache-Tags) +
        str.count(beresp.http.X-Tags) + str.count(beresp.http.X-Magento-Tags) + str.count(beresp.http.X-Shopware-Cache-Id));
    if (var.get_int("tcdn-size") == 0 || var.get_int("tcdn-joined") == 1 && vtc.workspace_free(backend) > 8000 + 6 * var.get_int("tcdn-size")) {
        var.set("tcdn-tags", beresp.http.xkey + " " + beresp.http.Surrogate-Key + " " + beresp.http.Cache-Tag + " " + beresp.http.Cache-Tags + " " +
            beresp.http.X-Cache-Tags + " " + beresp.http.Purge-Cache-Tags + " " + beresp.http.X-Tags + " " + beresp.http.X-Magento-Tags + " " +
            regsuball(beresp.http.X-Shopware-Cache-Id, ";", " ") + regsub(str.take(beresp.http.TYPO3-Pid, 20), "^\d", " pageId_\0"));
        if (vtc.workspace_free(backend) < 6000 + 3 * str.count(var.get("tcdn-names")) + 4 * var.get_int("tcdn-size") +
                2 * str.count(var.get("tcdn-as")) * str.count(regsuball(var.get("tcdn-tags"), "[\s,]*[^\s,]+[\s,]*", "."))) {
            var.set("tcdn-tags", "*");
        }
    }
}

sub tcdn_label {
    if (var.get("tcdn-names") && vtc.workspace_free(backend) > 4000 + 6 * str.count(var.get("tcdn-names")) + 2 * str.count(beresp.http.X-HashTwo)) {
        var.set("tcdn-as", " " + var.get("tcdn-host") + "#\1");
        if (var.get("tcdn-first-host") != var.get("tcdn-host")) {
            var.set("tcdn-as", var.get("tcdn-as") + " " + var.get("tcdn-first-host") + "#\1");
        }
        call tcdn_read_tags;
        if (beresp.was_304 && beresp.http.X-HashTwo ~ ",, ") {
            # It keeps its labels, since your code may have removed the headers that they came from.
            if (beresp.http.X-HashTwo !~ "#\*( |$)" &&
                    !str.contains(beresp.http.X-HashTwo, regsub(regsuball(var.get("tcdn-tags"), "[\s,]*([^\s,]+)[\s,]*", var.get("tcdn-as")), "^\s+$", ""))) {
                set beresp.http.X-HashTwo = beresp.http.X-HashTwo + regsub("*", "(.)", var.get("tcdn-as"));
            }
        } else {
            # A folder that is put in front of the path moves nothing out of a pattern's sight.
            var.set("tcdn-also", "");
            if (var.get("tcdn-names") ~ "/\S{1023}" ||
                    var.get("tcdn-names") ~ " " && !str.endswith(regsub(var.get("tcdn-names"), "[? ].*", ""), regsub(var.get("tcdn-names"), "^\S* \S* [^/]*([^? ]*).*", "\1"))) {
                var.set("tcdn-also", "?");
            }
            if (beresp.was_304) {
                var.set("tcdn-also", var.get("tcdn-also") + "*");
            }
            set beresp.http.Tcdn-Url = var.get("tcdn-names");
            set beresp.http.X-HashTwo = regsub(beresp.http.X-HashTwo, "(?s).+", "\0 ") + ",, " + regsuball(var.get("tcdn-names"), ",", "#") +
                regsuball(var.get("tcdn-also"), "(.)", var.get("tcdn-as")) + regsuball(var.get("tcdn-tags"), "[\s,]*([^\s,]+)[\s,]*", var.get("tcdn-as"));
        }
        set beresp.http.Tcdn-Seen = var.get("tcdn-seen") + " " + str.count(beresp.http.xkey);
    }
}

sub vcl_backend_response {
    call tcdn_label;
    if (var.get("tcdn-as") && vtc.workspace_free(backend) > 15000) {
        var.set("tcdn-keys", str.take(beresp.http.X-HashTwo, -6000));
        var.set_int("tcdn-free", vtc.workspace_free(backend));
        call tcdn_search_log;
        if (var.get_int("tcdn-overtaken") == 1) {
            set beresp.uncacheable = true;
        }
    } else if (!var.get("tcdn-as") && vtc.workspace_free(backend) < 20000) {
        # With no room for its labels, no purge would find it.
        set beresp.uncacheable = true;
    }
}

sub vcl_backend_error {
    call tcdn_label;
}

###
### 4. What a purge would miss
###

# tcdn is told of tcdn-doubt for as long as the object may live.
sub tcdn_doubt {
    if (std.time(var.global_get(var.get("tcdn-doubt")), now) < now + obj.ttl + obj.grace) {
        var.global_set(var.get("tcdn-doubt"), "" + (now + obj.ttl + obj.grace + 1s));
    }
}

sub tcdn_remove_if_overtaken {
    var.set_int("tcdn-free", vtc.workspace_free(client));
    call tcdn_search_log;
    if (var.get_int("tcdn-overtaken") == 1) {
        var.set_int("tcdn-count", tcdn_vmod_purge.hard());
        return (pass);
    }
}

# A viewer whom your code has moved here from a path that the labels lack may have been named by any purge of their host since the fetch began.
sub tcdn_check_other_name {
    var.set("tcdn-path", regsub(var.get("tcdn-asked"), "\?.*", ""));
    if (!str.contains(regsuball(" " + obj.http.Tcdn-Url + " ", "\?\S*", ""), " " + var.get("tcdn-path") + " ")) {
        var.set("tcdn-names", var.get("tcdn-asked"));
        call tcdn_read_marks;
        var.set_int("tcdn-began", std.integer(str.split(obj.http.Tcdn-Seen, 3), 0));
        if (std.integer(str.split(var.global_get("tcdn@" + var.get("tcdn-host")), 2, "-"), 0) >= var.get_int("tcdn-began") ||
                std.integer(str.split(var.global_get("tcdn@*"), 2, "-"), 0) >= var.get_int("tcdn-began")) {
            var.set("tcdn-seen", regsub(obj.http.Tcdn-Seen, ";.*", ";"));
            var.set("tcdn-keys", regsuball(var.get("tcdn-asked") + " " + var.get("tcdn-path"), ",", "#") + " " + var.get("tcdn-host") + "#*");
            call tcdn_remove_if_overtaken;
        }
    }
}

sub vcl_hit {
    if (vtc.workspace_free(client) < 30000) {
        if (!obj.http.Tcdn-Seen || obj.ttl <= 0s || obj.hits <= 3) {
            return (pass);
        }
    } else {
        call tcdn_name;
        if (obj.ttl <= 0s || !obj.http.Tcdn-Seen) {
            call tcdn_list_names;
        }
        if (!obj.http.Tcdn-Seen) {
            # It is older than this file, so any purge of its host may be for it. Where new objects have no labels either, only those before a purge can go.
            if (std.time(var.global_get("tcdn-unlabelled"), now) <= now || now - obj.age < std.time(var.global_get("tcdn-when"), now)) {
                var.set("tcdn-names", req.http.Tcdn-Url);
                var.set("tcdn-seen", "#0;..;");
                call tcdn_read_marks;
                var.set("tcdn-keys", regsuball(req.http.Tcdn-Url, ",", "#") + " " + var.get("tcdn-host") + "#* " + var.get("tcdn-first-host") + "#*");
                call tcdn_remove_if_overtaken;
            }
        } else if (obj.http.Tcdn-Url != var.get("tcdn-name") && !str.startswith(obj.http.Tcdn-Url, var.get("tcdn-name") + " ")) {
            var.set("tcdn-doubt", "tcdn-joined");
            call tcdn_doubt;
        } else if (obj.hits <= 3 && obj.http.Tcdn-Seen ~ ";true" ||
                obj.hits <= 100 && vsthrottle.remaining(str.split(obj.http.Tcdn-Seen, 2), 1000, 2d) < 1000) {
            # Its fetch is still open, or was in the background and so had no viewer to close it.
            var.set("tcdn-names", obj.http.Tcdn-Url);
            var.set("tcdn-seen", obj.http.Tcdn-Seen);
            var.set("tcdn-keys", str.take(obj.http.X-HashTwo, -6000));
            call tcdn_remove_if_overtaken;
        }
        if (obj.http.Tcdn-Seen && var.get("tcdn-asked") && var.get("tcdn-asked") != var.get("tcdn-name")) {
            call tcdn_check_other_name;
        }
    }
}

sub vcl_miss {
    unset req.http.Tcdn-Url;
    if (vtc.workspace_free(client) > 18000 && (!var.get("tcdn-order") || var.get_int("tcdn-skip") > 0)) {
        call tcdn_name;
        call tcdn_list_names;
    }
}

sub vcl_deliver {
    if (obj.hits == 0 && vtc.workspace_free(client) > 5000) {
        var.set_int("tcdn-overtaken", 0);
        if (!obj.uncacheable && !resp.http.Tcdn-Seen) {
            var.set("tcdn-doubt", "tcdn-unlabelled");
            call tcdn_doubt;
        } else if (!obj.uncacheable) {
            if (resp.http.xkey && !str.endswith(resp.http.Tcdn-Seen, " " + str.count(resp.http.xkey))) {
                var.set("tcdn-doubt", "tcdn-xkey");
                call tcdn_doubt;
            }
            var.set_int("tcdn-overtaken", 1);
            if (vtc.workspace_free(client) > 22000) {
                var.set("tcdn-names", resp.http.Tcdn-Url);
                var.set("tcdn-seen", resp.http.Tcdn-Seen);
                var.set("tcdn-keys", str.take(resp.http.X-HashTwo, -6000));
                var.set_int("tcdn-free", vtc.workspace_free(client));
                call tcdn_search_log;
            }
        }
        if (var.get_int("tcdn-overtaken") == 1) {
            var.set_int("tcdn-count", xkey.purge(regsuball(regsub(resp.http.Tcdn-Url, "^\S* (\S*).*", "\1"), ",", "#")));
        } else if (resp.http.Tcdn-Seen) {
            vsthrottle.return_token(str.split(resp.http.Tcdn-Seen, 2), 1000, 2d);
        }
    }
    unset resp.http.Tcdn-Url;
    unset resp.http.Tcdn-Seen;
    if (resp.http.X-HashTwo ~ "^,, ") {
        unset resp.http.X-HashTwo;
    } else if (resp.http.X-HashTwo) {
        set resp.http.X-HashTwo = regsub(resp.http.X-HashTwo, " ,, .*", "");
    }
}

###
### 5. Orders from tcdn
###
### "purge" takes the keys in Tcdn-Keys, and what Tcdn-Ban selects. "look" goes through your code as a
### viewer's GET does, and says at its first lookup what name it has by then. With Tcdn-Skip, it lets
### so many restarts go by first. "drop" is a look that also removes what has the same hash.
###

sub tcdn_admit {
    # With X-Varnish, another Varnish has passed this on, and an answer from here would pass for its own.
    if (req.http.Tcdn-Token ~ "." && req.http.Tcdn-Token == std.getenv("TCDN_TOKEN") && !req.http.X-Varnish && vtc.workspace_free(client) > 30000) {
        var.set("tcdn-order", req.http.Tcdn-Do);
        var.set_int("tcdn-skip", std.integer(req.http.Tcdn-Skip, 0));
    }
}

sub tcdn_purge {
    # The throttle is a lock, since two orders that wrote the log at once would lose a line.
    if (vsthrottle.is_denied("tcdn-log", 1, 2s)) {
        var.set("tcdn-said", "busy");
    } else {
        var.set("tcdn-keys", req.http.Tcdn-Keys);
        if (req.http.Tcdn-Ban || str.count(req.http.Tcdn-Keys) > 2000) {
            var.set("tcdn-keys", "*");
        }
        var.global_set("tcdn-log", str.take(var.global_get("tcdn-log") + " " + var.get("tcdn-keys") + " #" + req.xid + ";", -4000));
        var.global_set("tcdn-last", req.xid);
        var.global_set("tcdn-when", "" + (now + 1s));
        var.global_set("tcdn@" + req.http.Tcdn-Host, "" + req.xid + "-" + std.integer(time = now + 1s));
        vsthrottle.return_token("tcdn-log", 1, 2s);
        var.set("tcdn-said", "purged=" + xkey.purge(req.http.Tcdn-Keys));
        if (req.http.Tcdn-Ban && !std.ban(req.http.Tcdn-Ban)) {
            var.set("tcdn-said", "refused");
        }
        if (std.time(var.global_get("tcdn-unlabelled"), now) > now) {
            var.set("tcdn-said", var.get("tcdn-said") + " unlabelled");
        }
        if (std.time(var.global_get("tcdn-joined"), now) > now) {
            var.set("tcdn-said", var.get("tcdn-said") + " joined");
        }
        if (std.time(var.global_get("tcdn-xkey"), now) > now) {
            var.set("tcdn-said", var.get("tcdn-said") + " xkey");
        }
    }
}

# Sets tcdn-said if this is the place for an order. One that is admitted only here has met a vcl_recv that returned before this file's.
sub tcdn_obey {
    if (!var.get("tcdn-order")) {
        call tcdn_admit;
    }
    if (var.get("tcdn-order") == "purge") {
        call tcdn_purge;
        # Code that returns first from vcl_recv is likely to do so elsewhere, and then nothing here would notice.
        var.set("tcdn-said", var.get("tcdn-said") + " unlabelled");
    } else if (var.get("tcdn-order") && req.restarts >= var.get_int("tcdn-skip")) {
        call tcdn_name;
        var.set("tcdn-said", "name=" + var.get("tcdn-name") + " from=" + str.split(var.get("tcdn-asked"), 1, "/") + " restarts=" + req.restarts + var.get("tcdn-age"));
    }
}

# The answer is the reason phrase, which outlives a vcl_synth of yours that returns first.
sub tcdn_answer {
    if (req.http.Tcdn-Do || var.get("tcdn-order")) {
        call tcdn_obey;
        if (var.get("tcdn-said")) {
            var.set("tcdn-said", var.get("tcdn-said") + " hash=" + blob.encode(BASE64URLNOPAD, blob = req.hash));
            return (synth(200, "Tcdn-3 " + var.get("tcdn-said")));
        }
    }
}

sub vcl_recv {
    if (req.http.X-Varnish) {
        unset req.http.Tcdn-Do;
    } else if (req.http.Tcdn-Do) {
        call tcdn_admit;
        if (!var.get("tcdn-order")) {
            return (synth(403));
        } else if (var.get("tcdn-order") == "purge") {
            call tcdn_purge;
            return (synth(200, "Tcdn-3 " + var.get("tcdn-said")));
        }
        set req.method = "GET";
        set req.hash_ignore_busy = true;
        set req.hash_always_miss = var.get("tcdn-order") == "drop";
    }
}

sub vcl_hit {
    if (var.get("tcdn-order") && req.restarts >= var.get_int("tcdn-skip")) {
        var.set("tcdn-age", " age=" + obj.age);
    }
    call tcdn_answer;
}

sub vcl_miss {
    if (var.get("tcdn-order") == "drop") {
        var.set_int("tcdn-count", tcdn_vmod_purge.hard());
    }
    call tcdn_answer;
}

sub vcl_pass {
    call tcdn_answer;
}

sub vcl_pipe {
    if (req.http.Tcdn-Do && !req.http.X-Varnish) {
        return (synth(403));
    }
}

# An order that your own code has answered, as with a redirect, is carried out all the same.
sub vcl_synth {
    if (!var.get("tcdn-said")) {
        call tcdn_obey;
    }
    if (var.get("tcdn-said")) {
        set resp.status = 200;
        set resp.reason = "Tcdn-3 " + var.get("tcdn-said");
        set resp.http.Cache-Control = "no-store";
        unset resp.http.Date;
        unset resp.http.Server;
        unset resp.http.X-Varnish;
        return (deliver);
    }
}
