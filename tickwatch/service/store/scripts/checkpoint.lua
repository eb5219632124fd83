#!lua
-- Add a chunk to the next checkpoint or, given a position and an epoch, put that checkpoint in use.
local status, scratch, checkpoint, log = unpack(KEYS)
local version, writer, number = unpack(ARGV, 1, 3)

if (redis.call('HGET', status, 'version') or '0') ~= version then return 0 end
if #ARGV == 4 and number == '1' then
  redis.call('UNLINK', scratch)
  redis.call('HSET', scratch, 'writer', writer)
end
if redis.call('HGET', scratch, 'writer') ~= writer then return 0 end
if #ARGV == 4 then
  redis.call('HSET', scratch, number, ARGV[4])
  return 1
end

local position, epoch = ARGV[4], ARGV[5]
redis.call('HSET', scratch, 'position', position, 'chunks', number)
redis.call('UNLINK', checkpoint)
redis.call('RENAME', scratch, checkpoint)
-- The log is kept from the checkpoint before, for API processes that are a little behind.
local kept = redis.call('HGET', status, 'checkpoint') or '0-0'
redis.call('XTRIM', log, 'MINID', kept)
redis.call('HSET', status, 'checkpoint', position, 'kept', kept, 'epoch', epoch)
return 1
