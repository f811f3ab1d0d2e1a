-- Lets tcdn purge this Traffic Server. Add this line to plugin.config:
--
--     tslua.so /etc/trafficserver/tcdn.lua
--
-- Set TCDN_TOKEN in the server's environment, and the same value as the downstream's
-- token in tcdn. Without it nobody may purge. ip_allow.yaml must let tcdn's address
-- PURGE. For map rules with the uri_signing plugin, tcdn must
-- have signing keys, and the plugin "strip_token": true.
--
-- A viewer's request is left as it is. If its cache key has words that a PURGE's would
-- lack, as from a cookie, those are noted in the file tcdn-keys, and tcdn is told. The file
-- is in the folder TCDN_STATE or, without that, in the server's runtime folder. Once the key
-- has been mended, remove the file and restart.

local token = os.getenv('TCDN_TOKEN') or ''

-- No viewer asks for this range, so it shows up in a cache key only if ranges have keys of their own.
local trial_range = 'bytes=8007-8007'

local function trusted()
  return token ~= '' and ts.client_request.header['Tcdn-Token'] == token
end

local function notes_path()
  return (os.getenv('TCDN_STATE') or ts.get_runtime_dir()) .. '/tcdn-keys'
end

local function count_words(text, counts, step)
  for word in ts.unescape_uri(ts.unescape_uri(text or '')):lower():gmatch('%w+') do
    counts[word] = (counts[word] or 0) + step
  end
  return counts
end

-- Returns the words of a key that neither the URL nor the map rule explains. Each time that those have a word explains it so many times.
local function extra_words(key, times)
  -- Lua is given only the start of a long URL.
  if #key > 1000 then
    key = key:sub(1, 1000):match('^(.*)[^%w%%]') or ''
  end
  -- tcdn tries for itself whether ranges and ports have keys of their own.
  local counts, words = count_words((key:gsub('bytes=%d*%-%d*', '')), {['80'] = -1, ['443'] = -1, http = -1, https = -1}, 1), {}
  count_words(ts.client_request.get_pristine_url(), counts, -times)
  count_words(ts.http.get_remap_to_url(), counts, -times)
  for word, count in pairs(counts) do
    words[word] = count > 0 and ts.md5(word) or nil
  end
  return words
end

-- noted has the words of each map rule that this thread has written. A few are enough to raise a doubt.
local noted, most_noted = {}, 12

function do_global_cache_lookup_complete()
  local key = ts.http.get_cache_lookup_url()
  if not key or ts.client_request.get_method() == 'PURGE' then
    return 0
  end
  local rule = ts.http.get_remap_from_url() or ''
  local words = noted[rule] or {}
  noted[rule] = words
  for word, digest in pairs(extra_words(key, 10)) do
    if not words[word] and #words < most_noted then
      local file = io.open(notes_path(), 'a')
      if file and file:write(rule, ' ', digest, '\n') and file:close() then
        words[word], words[#words + 1] = true, word
      end
    end
  end
  return 0
end

-- Returns why a PURGE with this key may have missed a copy, if it may.
local function doubt_about(key)
  local file = io.open(notes_path(), 'a+')
  if not file then
    return 'it cannot write to TCDN_STATE or its runtime folder, and so cannot note its keys'
  end
  local notes, rule, own = file:read('*a'), ts.http.get_remap_from_url() or '', {}
  file:close()
  if notes == '' then
    return nil
  end
  for _, digest in pairs(extra_words(key, 1)) do
    own[digest] = true
  end
  for its_rule, word in notes:gmatch('(%S*) (%x+)\n') do
    if its_rule == rule and not own[word] then
      return 'its cache key has more in it than the URL, such as a cookie, a header, or a path for some viewers'
    end
  end
end

local function looked()
  ts.ctx.uncached = ts.http.get_cache_lookup_status() == TS_LUA_CACHE_LOOKUP_SKIPPED
  return 0
end

local function forwarded()
  ts.ctx.forwarded = true
  return 0
end

-- An answer is marked as done only if it is the cache's own. A 200 may also be a
-- plugin's or the origin's, and a 404 may be for a host that has no map rule.
local function confirm()
  local header, work = ts.client_response.header, ts.ctx.work
  local consulted = (ts.http.milestone_get(TS_LUA_MILESTONE_CACHE_OPEN_READ_BEGIN) or 0) > 0
  local key = consulted and ts.http.get_cache_lookup_url() or ''
  header['Tcdn-Config'] = '3'
  -- A parent's marks are not this server's.
  for _, name in ipairs({'Tcdn-Done', 'Tcdn-Doubt', 'Tcdn-Hosted', 'Tcdn-Ranged', 'Tcdn-Uncached', 'Tcdn-Unmapped'}) do
    header[name] = nil
  end
  if key:find('URISigningPackage=', 1, true) then
    header['Tcdn-Keyed'] = work
  end
  if consulted and work == 'url' then
    header['Tcdn-Doubt'] = doubt_about(key)
    -- A key that is made of the viewer's Host has any port that the viewer has sent, too.
    header['Tcdn-Hosted'] = key:lower():find(ts.ctx.host, 1, true) and work or nil
  end
  if ts.ctx.uncached then
    header['Tcdn-Uncached'] = work
  elseif not consulted and ts.ctx.forwarded then
    -- A plugin has taken the request over, as the slice plugin does.
    header['Tcdn-Ranged'] = work
  elseif not consulted then
    header['Tcdn-Unmapped'] = work
  elseif ts.ctx.tries_range and key:find('8007-8007', 1, true) then
    header['Tcdn-Ranged'] = work
  elseif work ~= 'url' or not ts.ctx.forwarded then
    header['Tcdn-Done'] = work
  end
  return 0
end

function do_global_read_request()
  local header = ts.client_request.header
  local work = header['Tcdn-Do']
  if not work then
    return 0
  end
  if not trusted() then
    ts.http.set_resp(403, 'Forbidden\n')
    return 0
  end
  -- Each scheme has map rules of its own, and so may have a copy of its own.
  if header['X-Forwarded-Proto'] == 'https' then
    ts.client_request.set_url_scheme('https')
  else
    ts.client_request.set_url_scheme('http')
  end
  if header['Tcdn-Try-Range'] then
    header['Range'] = trial_range
    ts.ctx.tries_range = true
  end
  if work == 'url' then
    -- A purge waits for a fetch that is under way, for as long as tcdn does.
    ts.http.config_int_set(TS_LUA_CONFIG_HTTP_CACHE_MAX_OPEN_READ_RETRIES, 1000000)
  end
  header['Tcdn-Do'] = nil
  header['Tcdn-Token'] = nil
  header['Tcdn-Try-Range'] = nil
  ts.ctx.work, ts.ctx.host = work, (header['Host'] or ''):match('^[^:]*')
  ts.hook(TS_LUA_HOOK_CACHE_LOOKUP_COMPLETE, looked)
  ts.hook(TS_LUA_HOOK_SEND_REQUEST_HDR, forwarded)
  ts.hook(TS_LUA_HOOK_SEND_RESPONSE_HDR, confirm)
  return 0
end
