#!lua
-- Store all that scoring some log entries did: state, history, events and position, or nothing.
-- Keys are made from the shard's prefix. They share its hash tag, so Redis Cluster allows them.
local status, terms = KEYS[1], cjson.decode(ARGV[1])
local function key(name) return terms.prefix .. ':' .. name end

-- The arguments after the first are the sections below, in turn.
local taken = 1
local function take(count)
  taken = taken + count
  return unpack(ARGV, taken - count + 1, taken)
end

if redis.call('GET', key('lease')) ~= terms.token then return 'fenced' end
if tonumber(redis.call('HGET', status, 'version') or 0) ~= terms.version then return 'behind' end

for _, owner in ipairs(terms.forget) do
  redis.call('UNLINK', key('history:' .. owner))
  for _, part in ipairs(terms.owner_parts) do redis.call('HDEL', key('state:' .. part), owner) end
end

for _, part in ipairs(terms.parts) do
  local name, left = unpack(part)
  while left > 0 do
    local count = math.min(left, 500)
    redis.call('HSET', key('state:' .. name), take(2 * count))
    left = left - count
  end
end

for _ = 1, terms.chunks do
  local owner, oldest, id, rows = take(4)
  -- A script is not rolled back, so one damaged history must not end it halfway.
  redis.pcall('XADD', key('history:' .. owner), 'MINID', '~', oldest, id, 'r', rows)
end

local events = key('events')
for _ = 1, terms.events do
  local incident, event = take(2)
  local id = redis.call('XADD', events, '*', 'e', event)
  if incident ~= '' then redis.call('RPUSH', key('incident:' .. incident), id) end
end
local excess = redis.call('XLEN', events) - terms.max_events
if excess > 0 then
  local dropped = redis.call('XRANGE', events, '-', '+', 'COUNT', excess)
  redis.call('XTRIM', events, 'MAXLEN', terms.max_events)
  redis.call('HSET', status, 'trimmed', dropped[#dropped][1])
end

local incidents, order = key('incidents'), key('incident-order')
for _ = 1, terms.incidents do
  local id, opened, incident = take(3)
  redis.call('HSET', incidents, id, incident)
  redis.call('ZADD', order, opened, id)
  redis.call('LTRIM', key('incident:' .. id), -terms.max_events, -1)
end
for _, id in ipairs(redis.call('ZRANGE', order, 0, -terms.max_incidents - 1)) do
  redis.call('ZREM', order, id)
  redis.call('HDEL', incidents, id)
  redis.call('UNLINK', key('incident:' .. id))
end

redis.call('XTRIM', key('log'), 'MINID', terms.after_position)
redis.call('HINCRBY', status, 'backlog', terms.backlog_change)
redis.call('HSET', status, 'version', terms.version + 1, 'position', terms.position)
local trimmed = redis.call('HGET', status, 'trimmed') or '0-0'
redis.call('XADD', key('commits'), 'MAXLEN', 1, '*', 'trimmed', trimmed)
return 'ok'
