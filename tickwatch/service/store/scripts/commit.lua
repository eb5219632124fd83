#!lua
-- Store all that scoring some log entries did, or nothing.
-- ARGV is the terms as JSON, and then the values that they give the sizes of, joined in order.
-- The keys after the named ones are owners' histories.
local status, holder, layouts, summaries, open_incidents, events, incidents, order, alerts, heads,
  set_aside, commits, log = unpack(KEYS, 1, 13)
local terms, values, taken = cjson.decode(ARGV[1]), ARGV[2], 0
local function take(size)
  taken = taken + size
  return values:sub(taken - size + 1, taken)
end

if (redis.call('GET', holder) or terms.token) ~= terms.token then return 'fenced' end
if tonumber(redis.call('HGET', status, 'version') or 0) ~= terms.version then return 'behind' end
-- A failover may have lost the entries since they were read.
local scored = terms.scored
if scored ~= '' and #redis.call('XRANGE', log, scored, scored) == 0 then return 'behind' end
redis.call('SET', holder, terms.token, 'PX', terms.lease)

for id, layout in pairs(terms.layouts) do redis.call('HSET', layouts, id, layout) end
for _, key in ipairs(terms.erase) do redis.call('UNLINK', KEYS[13 + key]) end
local chunks = terms.chunks
for k = 1, #chunks, 3 do
  -- An entry's id is its last row's ordinal, so rows that are there already are refused.
  local key, last, rows = KEYS[13 + chunks[k]], chunks[k + 1], take(chunks[k + 2])
  local oldest = math.max(last - terms.keep + 1, 0)
  redis.pcall('XADD', key, 'MINID', '~', oldest, last, terms.row_layout, rows)
end
if not terms.position then return 'ok' end -- Only history, ahead of the commit that it belongs to.

for _, owner in ipairs(terms.forget) do redis.call('HDEL', summaries, owner) end
local fields = {}
for k, owner in ipairs(terms.summaries) do
  fields[#fields + 1] = owner
  fields[#fields + 1] = terms.summary_layout .. take(terms.summary_size)
  if #fields == 1000 or k == #terms.summaries then
    redis.call('HSET', summaries, unpack(fields))
    fields = {}
  end
end
if terms.open_incidents > 0 then redis.call('SET', open_incidents, take(terms.open_incidents)) end

for _, event in ipairs(terms.events) do
  local incident, size = unpack(event)
  local id = redis.call('XADD', events, '*', 'e', take(size))
  if incident ~= '' then redis.call('ZADD', alerts, 0, incident .. ' ' .. id) end
end
local excess = #terms.events > 0 and redis.call('XLEN', events) - terms.max_events or 0
if excess > 0 then
  local dropped = redis.call('XRANGE', events, '-', '+', 'COUNT', excess)
  for _, event in ipairs(dropped) do
    local incident = event[2][2]:match('"incident":"(%x+)"')
    if incident then redis.call('ZREM', alerts, incident .. ' ' .. event[1]) end
  end
  redis.call('XTRIM', events, 'MAXLEN', terms.max_events)
  redis.call('HSET', status, 'trimmed', dropped[#dropped][1])
end

for _, incident in ipairs(terms.incidents) do
  local id, opened, size = unpack(incident)
  redis.call('HSET', incidents, id, take(size))
  redis.call('ZADD', order, opened, id)
end
if #terms.incidents > 0 then
  for _, id in ipairs(redis.call('ZRANGE', order, 0, -terms.max_incidents - 1)) do
    redis.call('ZREM', order, id)
    redis.call('HDEL', incidents, id)
  end
end

for _, entry in ipairs(terms.set_aside) do
  local position, size = unpack(entry)
  redis.pcall('XADD', set_aside, 'MAXLEN', 10000, position, 'e', take(size))
end
for owner, change in pairs(terms.heads) do
  local refused, before = unpack(change)
  if redis.call('HGET', heads, owner) == refused then
    if before == '' then redis.call('HDEL', heads, owner) else redis.call('HSET', heads, owner, before) end
  end
end

redis.call('HINCRBY', status, 'backlog', terms.backlog_change)
redis.call('HINCRBY', status, 'waiting', terms.waiting_change)
redis.call('HSET', status, 'version', terms.version + 1, 'position', terms.position,
  'epoch', terms.epoch, 'committed', redis.call('TIME')[1], 'error', '')
local trimmed = redis.call('HGET', status, 'trimmed') or '0-0'
redis.call('XADD', commits, 'MAXLEN', 1, '*', 'trimmed', trimmed)
return 'ok'
