#!lua flags=allow-oom
-- Take, renew or (with a term of 0) give up a lease. Says whether the caller now holds it.
local lease, token, term = KEYS[1], ARGV[1], tonumber(ARGV[2])
local holder = redis.call('GET', lease)
if holder and holder ~= token then return 0 end
if term == 0 then
  redis.call('DEL', lease)
  return 0
end
redis.call('SET', lease, token, 'PX', term)
return 1
