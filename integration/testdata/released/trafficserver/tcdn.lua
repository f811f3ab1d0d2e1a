-- Lets tcdn purge this Traffic Server. Add this line to plugin.config:
--
--     tslua.so /etc/trafficserver/tcdn.lua
--
-- With TCDN_TOKEN in the server's environment, tcdn must have that as its token,
-- and ip_allow.yaml must let its address PURGE. Without it, tcdn must connect
-- straight from loopback. For map rules with the uri_signing plugin, tcdn must
-- have signing keys, and the plugin "strip_token": true.

local token = os.getenv('TCDN_TOKEN') or ''

local function trusted()
  if token ~= '' then
    return ts.client_request.header['Tcdn-Token'] == token
  end
  local address = ts.client_request.client_addr.get_addr()
  return (address == '::1' or address:sub(1, 4) == '127.') and not ts.client_request.header['X-Forwarded-For']
end

-- A 404 is an object that is not cached, but also a host that has no map rule.
local function confirm()
  if ts.ctx.keyed then
    ts.client_response.header['Tcdn-Keyed'] = ts.ctx.work
  end
  if ts.ctx.looked or ts.client_response.get_status() == 200 then
    ts.client_response.header['Tcdn-Done'] = ts.ctx.work
  else
    ts.client_response.header['Tcdn-Unmapped'] = ts.ctx.work
  end
  return 0
end

local function looked()
  ts.ctx.looked = true
  ts.ctx.keyed = (ts.http.get_cache_lookup_url() or ''):find('URISigningPackage=', 1, true)
  return 0
end

function do_global_read_request()
  local work = ts.client_request.header['Tcdn-Do']
  if not work then
    return 0
  end
  if not trusted() then
    ts.http.set_resp(403, 'Forbidden\n')
    return 0
  end
  -- Each scheme has map rules of its own, and so may have a copy of its own.
  if ts.client_request.header['X-Forwarded-Proto'] == 'https' then
    ts.client_request.set_url_scheme('https')
  else
    ts.client_request.set_url_scheme('http')
  end
  ts.client_request.header['Tcdn-Do'] = nil
  ts.client_request.header['Tcdn-Token'] = nil
  ts.ctx.work = work
  ts.hook(TS_LUA_HOOK_CACHE_LOOKUP_COMPLETE, looked)
  ts.hook(TS_LUA_HOOK_SEND_RESPONSE_HDR, confirm)
  return 0
end
