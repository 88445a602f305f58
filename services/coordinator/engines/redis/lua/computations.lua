-- Everything under way for one key. Its claims are leases, "live" or "lapsed", and at most one cached "failure".
-- Waiters stay at their coordinators, which are listed in `waiting`: woken, they ask again, and find in `outcome`
-- whatever the lease ended in that no entry can tell them.

--- How long an outcome waits for a coordinator that does not come for it.
local OUTCOME_MS = 10000
local loaded = {}

function Computations.claim_in(computation, status)
  for _, claim in ipairs(computation.claims) do
    if claim.status == status then return claim end
  end
end

--- The index members as a set, and the counts, that stand for the computation.
local function footprint(computation)
  local space, key = computation.space, computation.key
  local members, set, leases = {}, {}, 0
  for _, claim in ipairs(computation.claims) do
    Index.label_members('KTS', space, key, claim, members)
    if claim.owner then members[#members + 1] = holding(claim.owner, 'f', computation.id) end
    if claim.status == 'live' then
      members[#members + 1], leases = 'L' .. computation.id, 1
    else
      members[#members + 1] = 'D' .. space.scope .. padded(claim.retiredAt) .. key
    end
  end
  for _, member in ipairs(members) do set[member] = true end
  return { members = set, claims = #computation.claims, leases = leases }
end

local function missing_from(set, other)
  local members = {}
  for member in pairs(other) do
    if not set[member] then members[#members + 1] = member end
  end
  return members
end

local function next_due_ms(computation)
  local due_ms = computation.outcome and computation.outcome.untilMs or math.huge
  for _, claim in ipairs(computation.claims) do due_ms = math.min(due_ms, claim.untilMs) end
  for _, wait in pairs(computation.outcome and {} or computation.waiting) do due_ms = math.min(due_ms, wait.untilMs) end
  return due_ms
end

function Computations.save(computation)
  local space, id = Spaces.change(computation.space), computation.id
  local before, after = computation.footprint, footprint(computation)
  Index.remove(missing_from(after.members, before.members))
  Index.add(missing_from(before.members, after.members))
  space.claims, space.leases = space.claims + after.claims - before.claims, space.leases + after.leases - before.leases
  computation.footprint = after
  if after.claims == 0 then computation.abandoned = 0 end

  local due_ms = next_due_ms(computation)
  if due_ms == math.huge then
    space.computations = space.computations - call('HDEL', COMPUTATIONS, id)
    return Timers.cancel('f' .. id)
  end
  local record = {
    claims = computation.claims,
    waiting = computation.waiting,
    outcome = computation.outcome,
    abandoned = computation.abandoned,
    vacated = computation.vacated,
  }
  space.computations = space.computations + call('HSET', COMPUTATIONS, id, cjson.encode(record))
  Timers.set('f' .. id, due_ms)
end

function Computations.is_awaited(computation)
  return next(computation.waiting) ~= nil
end

function Computations.wake(computation)
  for coordinator in pairs(computation.waiting) do
    Notices.send(coordinator, 'wake', computation.space.name, computation.key)
  end
end

local function drop_outcome(computation)
  local value = computation.outcome and computation.outcome.value
  -- A value in pieces is shared with the entry, and held by time.
  if value and not value.pieces then Values.drop(value) end
  computation.outcome = nil
end

--- Leaves the waiters, of whom there must be some, a "value", an "error", "unshareable" or "abandoned".
function Computations.conclude(computation, outcome)
  drop_outcome(computation)
  outcome.serial, outcome.untilMs = next_serial(), now_ms + OUTCOME_MS
  computation.outcome = outcome
  Computations.wake(computation)
end

--- Lists the caller as waiting, and returns a serial that orders this moment among grants and outcomes.
function Computations.enlist(computation, lease)
  local serial = next_serial()
  computation.waiting[request.coordinator] = { serial = serial, untilMs = lease.untilMs + OUTCOME_MS }
  Computations.save(computation)
  return serial
end

--- Applies the invalidations and the deadlines that have not reached it yet, and says whether there were any.
local function catch_up(computation)
  local changed = false
  for _, claim in ipairs({ unpack(computation.claims) }) do
    if Purges.covering(computation.space, computation.key, claim, claim.serial) then
      Leases.fence(computation, claim)
      changed = true
    end
  end
  if next_due_ms(computation) > now_ms then return changed end
  if computation.outcome and computation.outcome.untilMs <= now_ms then drop_outcome(computation) end
  for _, claim in ipairs({ unpack(computation.claims) }) do
    if claim.untilMs <= now_ms then Leases.expire(computation, claim) end
  end
  for coordinator, wait in pairs(computation.outcome and {} or computation.waiting) do
    if wait.untilMs <= now_ms then computation.waiting[coordinator] = nil end
  end
  return true
end

--- An empty one if nothing is under way. Within a call it is one table.
function Computations.load(space, key)
  local id = space.scope .. key
  local computation = loaded[id]
  if not computation then
    computation = read_record(COMPUTATIONS, id) or { claims = {}, waiting = {}, abandoned = 0 }
    computation.id, computation.space, computation.key = id, space, key
    computation.footprint = footprint(computation)
    loaded[id] = computation
  end
  computation.space = space
  if catch_up(computation) then Computations.save(computation) end
  return computation
end

Timers.handlers.f = function(id)
  Computations.save(Computations.load(Spaces.split(id)))
end

--- The caller has no more waiters, unless one has enlisted since the serial it names.
function Operations.leave(op)
  local space = Spaces.find(op.namespace)
  local computation = space and Computations.load(space, op.key)
  local wait = computation and computation.waiting[request.coordinator]
  if not wait or wait.serial > op.serial then return {} end
  computation.waiting[request.coordinator] = nil
  local was_last = not Computations.is_awaited(computation)
  if was_last then drop_outcome(computation) end
  Computations.save(computation)
  if was_last then Eviction.settle(space) end
  return {}
end
