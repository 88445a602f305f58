-- A store goes on in its epoch only while it can prove that it has lost nothing.

local NEVER = '9000000000000000'
local NO_REPLICATION_ID = string.rep('0', 40)
--- Coordinators sweep every second, so a longer silence means that none of them could reach Redis.
local OUTAGE_MS = 2500

local function info_field(section, name)
  return section:match(name .. ':(%x+)')
end

--- A restart changes the run id and a promotion the replication id. The latter also changes, harmlessly, when a
--- master gains its first replica or frees its backlog; only a promotion leaves a second id behind.
local function is_same_master(replication)
  local id = info_field(replication, 'master_replid')
  if id == meta.replicationId then return true end
  local harmless = now_ms - meta.calledAtMs < OUTAGE_MS
    and info_field(replication, 'master_replid2') == NO_REPLICATION_ID
    and info_field(call('INFO', 'server'), 'run_id') == meta.runId
  if harmless then meta.replicationId = id end
  return harmless
end

--- As after a snapshot of a whole machine, which keeps Redis's ids. Other coordinators' calls can make up the count,
--- but only the caller advances its receipt.
local function went_back_in_time()
  if request.seenEpoch ~= meta.epoch then return false end
  local receipt = Receipts.read()
  return request.seenCalls > meta.calls or receipt and receipt.term == request.term and receipt.batch < request.seenBatch
end

local function find_doubt(replication, interrupted)
  if not meta then return 'the store is empty' end
  if not is_same_master(replication) then return 'Redis restarted or failed over' end
  if interrupted then return 'a script stopped half way' end
  if went_back_in_time() then return 'the data went back in time' end
  if call('EXISTS', SPACES, ENTRIES, COMPUTATIONS, PINS, MIRRORS, RECEIPTS, INDEX, ORDER, TIMERS, OWNED) < 10 then
    return 'a bookkeeping key is missing'
  end
end

local function unlink_bookkeeping()
  call('UNLINK', SPACES, ENTRIES, COMPUTATIONS, PINS, MIRRORS, RECEIPTS, INDEX, ORDER, TIMERS, OWNED)
end

local function begin_epoch(replication, cause)
  local epoch = request.nonce
  if call('EXISTS', OWNED) == 1 then
    call('RENAME', OWNED, TRASH .. ':' .. epoch)
    call('RPUSH', TRASH, TRASH .. ':' .. epoch)
  end
  unlink_bookkeeping()
  -- Each gets a blank member that stays, so that a missing key always means a loss.
  for _, hash in ipairs({ SPACES, ENTRIES, COMPUTATIONS, PINS, MIRRORS, RECEIPTS }) do call('HSET', hash, '', '') end
  call('ZADD', INDEX, 0, '')
  call('ZADD', ORDER, NEVER, '')
  call('ZADD', TIMERS, NEVER, '')
  call('SADD', OWNED, '')
  meta = {
    epoch = epoch,
    cause = cause,
    startedAtMs = now_ms,
    runId = info_field(call('INFO', 'server'), 'run_id'),
    replicationId = info_field(replication, 'master_replid'),
    longestBoundMs = meta and meta.longestBoundMs or 0,
    calledAtMs = now_ms,
    reachableSinceMs = now_ms,
    calls = 0,
    -- Versions come from here. Starting from the clock keeps them apart from those of earlier epochs.
    serial = now_ms * 16,
    uses = 0,
    usedBytes = 0,
    pinnedBytes = 0,
    looseBytes = 0,
    bookkeepingBytes = 0,
    logBytes = 0,
    purges = {},
    counts = {},
  }
end

--- Loads `meta`, or returns why this call must not run.
function Epoch.enter()
  local layout, state, interrupted = unpack(call('HMGET', META, 'layout', 'state', 'running'))
  if layout and tonumber(layout) ~= LAYOUT then
    return 'LAYOUT the cache is stored in layout ' .. layout .. ' and this release knows layout ' .. LAYOUT
      .. '; upgrade oncecache or use another prefix'
  end
  local replication = call('INFO', 'replication')
  -- A replica that allows writes has its master's replication id, and would take invalidations for itself alone.
  if replication:find('role:slave', 1, true) then return 'READONLY this server is a replica' end
  local marked = redis.pcall('HSET', META, 'running', 1)
  if type(marked) == 'table' then
    if not marked.err:find('OOM') then return marked.err end
    -- Redis lets a script that has begun to write go on, and deleting is always allowed. Invalidations must work.
    memory_full = true
    call('HDEL', META, 'running')
    call('HSET', META, 'running', 1)
  end
  meta = state and cjson.decode(state)
  local doubt = find_doubt(replication, interrupted)
  if doubt then begin_epoch(replication, doubt) end
  if now_ms - meta.calledAtMs > OUTAGE_MS then meta.reachableSinceMs = now_ms end
  meta.calledAtMs = now_ms
  meta.calls = meta.calls + 1
  meta.longestBoundMs = math.max(meta.longestBoundMs, rules.stalenessBoundMs)
end

function Epoch.leave()
  call('HSET', META, 'layout', LAYOUT, 'state', cjson.encode(meta))
  call('HDEL', META, 'running')
end

--- Leaves nothing of a store that owns no other keys, except its shred marks.
function Epoch.erase()
  unlink_bookkeeping()
  call('UNLINK', META)
end

--- The name of a key that belongs to this epoch. Whoever creates one adds it to OWNED.
function Epoch.key(name)
  return BASE .. meta.epoch .. ':' .. name
end

function Epoch.delete_key(key)
  call('UNLINK', key)
  call('SREM', OWNED, key)
end

--- Deletes keys of earlier epochs, and says whether none is left.
function Epoch.empty_trash()
  while steps_left > 0 do
    local bin = call('LINDEX', TRASH, 0)
    if not bin then return true end
    local keys = call('SPOP', bin, steps_left)
    if #keys < steps_left then call('LPOP', TRASH) end
    for _, key in ipairs(keys) do
      if key ~= '' then call('UNLINK', key) end
    end
    steps_left = steps_left - #keys - 1
  end
  return false
end
