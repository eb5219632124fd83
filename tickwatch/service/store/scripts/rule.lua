#!lua
-- Change a shard's list of rules, and tell its scorer through the log, in one step.
local rules, log, status = unpack(KEYS)
local action, id, entry, rule, room = unpack(ARGV)

local is_listed = redis.call('HEXISTS', rules, id) == 1
-- `repeat-add` and `repeat-remove` only send the entry again, and only if it still holds.
if is_listed ~= (action == 'remove' or action == 'repeat-add') then return 'unchanged' end
if action == 'add' then
  if redis.call('HLEN', rules) >= tonumber(room) then return 'full' end
  redis.call('HSET', rules, id, rule)
elseif action == 'remove' then
  redis.call('HDEL', rules, id)
end
redis.call('HINCRBY', status, 'backlog', #entry)
redis.call('HINCRBY', status, 'waiting', 1)
redis.call('XADD', log, '*', 'entry', entry)
return 'ok'
