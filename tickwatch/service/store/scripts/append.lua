#!lua
-- Add an entry to a shard's log, and move the heads: each owner's newest tick.
local log, heads, status, writer = unpack(KEYS)
local entry, terms = ARGV[1], cjson.decode(ARGV[2])

-- A feed numbers its entries, which shows both a repeat and a write that a failover lost.
if terms.number then
  local last = tonumber(redis.call('GET', writer) or 0)
  if last == terms.number then return {'ok', '0-0'} end
  if last ~= terms.number - 1 then return {'lost'} end
end
if terms.owner then
  local head = redis.call('HGET', heads, terms.owner)
  if (head or '') ~= terms.expected_head then return {'moved'} end
end
if tonumber(redis.call('HGET', status, 'backlog') or 0) > terms.max_backlog then
  return {'full'}
end

for _, owner in ipairs(terms.forget) do redis.call('HDEL', heads, owner) end
for owner, order in pairs(terms.heads) do
  local head = redis.call('HGET', heads, owner)
  if not head or tonumber(order) > tonumber(head) then redis.call('HSET', heads, owner, order) end
end
if terms.number then redis.call('SET', writer, terms.number, 'EX', 86400) end
redis.call('HINCRBY', status, 'backlog', #entry)
redis.call('HINCRBY', status, 'waiting', 1)
return {'ok', redis.call('XADD', log, '*', 'entry', entry)}
