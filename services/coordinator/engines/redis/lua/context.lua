-- The files of this folder are joined into one script, in the order that script.ts gives. A call runs one batch of
-- operations on one store; docs/redis-layout.md describes what is kept. This part holds what the others share.

local LAYOUT = 1
local call = redis.call
local request = cjson.decode(ARGV[1])
local rules = request.rules

local META = KEYS[1]
local BASE = META:sub(1, -#'meta' - 1)
local SPACES, ENTRIES, COMPUTATIONS = BASE .. 'namespaces', BASE .. 'entries', BASE .. 'computations'
local PINS, MIRRORS, RECEIPTS = BASE .. 'pins', BASE .. 'mirrors', BASE .. 'receipts'
local INDEX, ORDER, TIMERS, OWNED = BASE .. 'index', BASE .. 'order', BASE .. 'timers', BASE .. 'owned'
local SHREDS, TRASH, ROSTER = BASE .. 'shreds', BASE .. 'trash', BASE .. 'roster'

local Epoch, Index, Timers, Notices, Values, Spaces, Log = {}, {}, {}, {}, {}, {}, {}
local Entries, Eviction, Pins, Computations, Leases, Purges = {}, {}, {}, {}, {}, {}
--- The operations that a coordinator can ask for, by name.
local Operations = {}
--- An operation's answer when it has only prepared, and is to be sent again.
local AGAIN = { again = true }

local clock = call('TIME')
local now_ms = tonumber(clock[1]) * 1000 + math.floor(tonumber(clock[2]) / 1000)
--- The store's epoch, counters and totals.
local meta
--- Whether Redis is at its maxmemory.
local memory_full = false
--- Set when the store is to be erased at the end of this call.
local retiring = false
--- How many more records this call may visit in loops. It is what keeps a call short however large the cache is.
local steps_left = 256

local function take_step()
  steps_left = steps_left - 1
end

local function next_serial()
  meta.serial = meta.serial + 1
  return meta.serial
end

--- Of fixed width, so that text order is number order.
local function padded(number)
  return string.format('%015d', number)
end

--- Text that can be followed by any other without a separator.
local function sized(text)
  return #text .. ':' .. text
end

local function split_sized(text)
  local digits, start = text:match('^(%d+):()')
  local stop = start + tonumber(digits)
  return text:sub(start, stop - 1), text:sub(stop)
end

local function read_record(hash, field)
  local text = call('HGET', hash, field)
  return text and cjson.decode(text)
end

local function overloaded(limit)
  return { overloaded = limit }
end

--- Ends the call half done, which the next one notices and answers with a new epoch.
local function report_loss(what)
  error('Redis lost ' .. what)
end
