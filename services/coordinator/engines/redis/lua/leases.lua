-- Grants leases and ends them. Whoever changes a computation through these functions saves it.

function Leases.finish(computation, claim)
  for i, other in ipairs(computation.claims) do
    if other == claim then table.remove(computation.claims, i) end
  end
  if claim.error then Values.drop(claim.error) end
  if claim.status == 'live' then Computations.wake(computation) end
end

function Leases.fence(computation, claim)
  if claim.owner then Notices.send(claim.owner:match('^[^.]*'), 'fenced', claim.owner, new_token(claim.serial)) end
  Leases.finish(computation, claim)
end

function Leases.fence_all(computation)
  while computation.claims[1] do Leases.fence(computation, computation.claims[1]) end
end

local function retire(claim, status, keep_ms)
  claim.status, claim.retiredAt, claim.untilMs = status, next_serial(), now_ms + keep_ms
end

--- The holder vanished. Its claim stays, so that it can prove at Publish that nothing fenced it meanwhile.
local function lapse(computation, claim)
  retire(claim, 'lapsed', rules.lapsedLeaseMemoryMs)
  computation.abandoned, computation.vacated = computation.abandoned + 1, true
  Computations.wake(computation)
  if computation.abandoned < rules.maxAbandonedLeases then return end
  computation.abandoned = 0
  if Computations.is_awaited(computation) then Computations.conclude(computation, { kind = 'abandoned' }) end
end

function Leases.expire(computation, claim)
  if claim.status == 'live' then return lapse(computation, claim) end
  Leases.finish(computation, claim)
end

local function hold(computation, claim, owner)
  claim.status, claim.retiredAt, claim.owner, claim.untilMs = 'live', nil, owner, now_ms + rules.leaseTtlMs
  computation.vacated = nil
  Computations.save(computation)
end

--- Fences the namespace's oldest claim that is not live, and says whether there was one.
local function fence_oldest_dormant(space)
  local oldest = Index.scan('D' .. space.scope, 1)[1]
  if not oldest then return false end
  local computation = Computations.load(space, oldest:sub(16))
  for _, claim in ipairs({ unpack(computation.claims) }) do
    if claim.retiredAt == tonumber(oldest:sub(1, 15)) then Leases.fence(computation, claim) end
  end
  Computations.save(computation)
  return true
end

--- The key must have no live lease. Nil at maxLeases.
function Leases.grant(computation, op, fingerprint)
  local space = computation.space
  if #computation.claims >= rules.maxClaimsPerKey then
    Leases.fence(computation, computation.claims[1])
    Computations.save(computation)
  end
  if space.claims >= rules.maxLeases and not fence_oldest_dormant(space) then return nil end
  if op.since and computation.vacated then Notices.observe('takenOver', computation, {}) end
  local claim = {
    serial = next_serial(),
    tags = op.tags,
    subject = op.subject,
    fingerprint = fingerprint,
    forced = op.force,
    grantedAtMs = now_ms,
    grantedAtRevision = space.revision,
  }
  table.insert(computation.claims, claim)
  hold(computation, claim, op.owner)
  return new_token(claim.serial)
end

--- The lease that an operation names, live or lapsed, and its computation. Nil if it has ended or was fenced.
function Leases.find(op)
  local space = Spaces.find(op.namespace)
  local computation = space and Computations.load(space, op.key)
  for _, claim in ipairs(computation and computation.claims or {}) do
    if claim.status ~= 'failure' and new_token(claim.serial) == op.lease then return claim, computation end
  end
end

function Leases.disown(id, owner)
  local computation = Computations.load(Spaces.split(id))
  for _, claim in ipairs(computation.claims) do
    if claim.owner == owner then
      claim.owner = nil
      if claim.status == 'live' then lapse(computation, claim) end
    end
  end
  Computations.save(computation)
end

local function is_superseded(computation, claim)
  return (Computations.claim_in(computation, 'live') or claim) ~= claim
end

function Operations.renew(op)
  local claim, computation = Leases.find(op)
  if not claim or is_superseded(computation, claim) then return { held = false } end
  if claim.status == 'lapsed' then computation.abandoned = 0 end
  hold(computation, claim, op.owner)
  return { held = true }
end

local function cache_failure(computation, claim, op)
  local earlier = Computations.claim_in(computation, 'failure')
  if earlier then Leases.finish(computation, earlier) end
  retire(claim, 'failure', op.errorTtlMs)
  claim.owner, claim.error = nil, op.blob and Values.write(op.name, op.blob)
end

function Operations.fail(op)
  local claim, computation = Leases.find(op)
  if not claim then return { accepted = false } end
  local accepted = not is_superseded(computation, claim)
  local verdict = accepted and op.verdict
  if accepted then computation.abandoned, computation.vacated = 0, nil end
  if verdict and op.errorTtlMs > 0 then cache_failure(computation, claim, op) else Leases.finish(computation, claim) end
  if verdict and Computations.is_awaited(computation) then
    Computations.conclude(computation, { kind = verdict, value = op.blob and Values.write(op.name .. 'w', op.blob) })
  end
  Computations.save(computation)
  return { accepted = accepted }
end
