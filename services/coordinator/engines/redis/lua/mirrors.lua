-- The mirrors that may be serving, at any coordinator, filed by how much of the log they have acknowledged.

local function mirror_member(space, id, mirror)
  return 'm' .. space.scope .. padded(mirror.acknowledged + 1) .. id
end

local function tell_awaiters(space)
  if space.awaitedUntilMs > now_ms then Notices.broadcast('mirrors', space.name) end
end

local function forget_mirror(space, id)
  local mirror = space and read_record(MIRRORS, space.scope .. id)
  if not mirror then return end
  call('HDEL', MIRRORS, space.scope .. id)
  Index.remove({ mirror_member(space, id, mirror) })
  Timers.cancel('m' .. space.scope .. id)
  Spaces.change(space).mirrors = space.mirrors - 1
  tell_awaiters(space)
end

Timers.handlers.m = function(id)
  forget_mirror(Spaces.split(id))
end

function Operations.forgetMirror(op)
  forget_mirror(Spaces.find(op.namespace), op.mirror)
  return {}
end

Operations.heartbeat = in_namespace(function(space, op)
  if op.mirror == '' then return Log.head(space) end
  local id = space.scope .. op.mirror
  local mirror = read_record(MIRRORS, id)
  if not mirror then
    if space.mirrors >= rules.maxMirrors then return overloaded('maxMirrors') end
    mirror = { acknowledged = -1, untilMs = 0 }
    Index.add({ mirror_member(space, op.mirror, mirror) })
    Spaces.change(space).mirrors = space.mirrors + 1
  end
  -- Another coordinator may have promised it a longer bound. The extra millisecond makes up for rounding down.
  mirror.untilMs = math.max(mirror.untilMs, now_ms + rules.stalenessBoundMs + 1)
  call('HSET', MIRRORS, id, cjson.encode(mirror))
  Timers.set('m' .. id, mirror.untilMs)
  return Log.head(space)
end)

function Operations.acknowledge(op)
  local space, revision = Spaces.find(op.namespace), op.position.revision
  if not space or space.epoch ~= op.position.epoch or revision > space.revision then return {} end
  local mirror = read_record(MIRRORS, space.scope .. op.mirror)
  if not mirror or revision <= mirror.acknowledged then return {} end
  Index.remove({ mirror_member(space, op.mirror, mirror) })
  mirror.acknowledged = revision
  Index.add({ mirror_member(space, op.mirror, mirror) })
  call('HSET', MIRRORS, space.scope .. op.mirror, cjson.encode(mirror))
  tell_awaiters(space)
  return {}
end

--- A page of the mirrors that have not acknowledged a position. An acknowledgement moves a mirror towards later
--- pages, so paging misses none.
Operations.listLaggards = in_namespace(function(space, op)
  -- In another epoch, whoever has acknowledged anything has been reset.
  local revision = op.position.epoch == space.epoch and op.position.revision or 0
  local page = { nowMs = now_ms, strangersGoneAtMs = meta.startedAtMs + meta.longestBoundMs + 1, laggards = {} }
  Spaces.change(space).awaitedUntilMs = now_ms + rules.coordinatorTimeoutMs
  for i, member in ipairs(Index.scan('m' .. space.scope, op.limit, '', op.after)) do
    if tonumber(member:sub(1, 15)) > revision then break end
    take_step()
    page.laggards[i] = { id = member:sub(16), untilMs = read_record(MIRRORS, space.scope .. member:sub(16)).untilMs }
    page.next = i == op.limit and member or nil
  end
  return page
end)
