-- What makes a batch run at most once. A coordinator has one batch under way for each store and numbers them. Its
-- receipt is the last number with the reply to it, so a batch that is sent again is answered again, but not run.
--
-- A receipt goes when its coordinator falls silent or the epoch ends, and a copy of an old batch may be in the network
-- even then. So each new receipt gets a random term, and only a batch that names that term is run.

local Receipts = {}
--- A reply can be long and is seldom wanted, so it has a field of its own.
local REPLY_OF = 'reply:'

function Receipts.read()
  local term, batch = (call('HGET', RECEIPTS, request.coordinator) or ''):match('^(%S+) (%d+)$')
  return term and { term = term, batch = tonumber(batch) }
end

function Receipts.last_reply()
  return call('HGET', RECEIPTS, REPLY_OF .. request.coordinator)
end

function Receipts.write(term, batch, reply)
  local receipt = string.format('%s %d', term, batch)
  call('HSET', RECEIPTS, request.coordinator, receipt, REPLY_OF .. request.coordinator, reply)
end

--- Puts off the moment at which the caller is taken for dead.
function Receipts.keep()
  Timers.set('c' .. request.coordinator, now_ms + rules.coordinatorTimeoutMs)
end

function Receipts.open()
  Receipts.write(request.nonce, 0, '')
  Receipts.keep()
  return { term = request.nonce, batch = 0 }
end

function Receipts.delete(coordinator)
  call('HDEL', RECEIPTS, coordinator, REPLY_OF .. coordinator)
end

