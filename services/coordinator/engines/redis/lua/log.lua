-- A namespace's log is a hash from revision to event. It also maps each tag to the latest kept event that named it,
-- so that a Publish checks its tags without reading the log.

local function size_of(event)
  return 160 + 2 * (#event.selector.value + #event.detail)
end

local function count_bytes(space, bytes)
  Spaces.change(space).logBytes = space.logBytes + bytes
  meta.logBytes = meta.logBytes + bytes
end

--- A log that Redis evicted counts as trimmed, which makes its readers reset.
local function open_log(space)
  local key = Spaces.key(space, 'log')
  if space.logLength > 0 and call('EXISTS', key) == 0 then
    count_bytes(space, -space.logBytes)
    space.logLength = 0
  end
  return key
end

local function trim_oldest(space)
  local key = open_log(space)
  if space.logLength == 0 then return end
  take_step()
  local revision = space.revision - space.logLength + 1
  local event = read_record(key, revision)
  call('HDEL', key, revision)
  local mark = 'tag:' .. event.selector.value
  if event.selector.kind == 'tag' and tonumber(call('HGET', key, mark)) == revision then call('HDEL', key, mark) end
  space.logLength = space.logLength - 1
  count_bytes(space, -size_of(event))
end

function Log.append(space, cause, selector, detail, awaited)
  local key = open_log(space)
  space.revision, space.logLength = space.revision + 1, space.logLength + 1
  local event = { revision = space.revision, cause = cause, selector = selector, detail = detail, awaited = awaited }
  call('HSET', key, space.revision, cjson.encode(event))
  if selector.kind == 'tag' then call('HSET', key, 'tag:' .. selector.value, space.revision) end
  count_bytes(space, size_of(event))
  -- One event goes even with no steps left, so that the log never grows past its limit.
  if space.logLength > rules.maxLogEvents then trim_oldest(space) end
  while space.logLength > rules.maxLogEvents and steps_left > 0 do trim_oldest(space) end
  while meta.logBytes > rules.maxLogBytes and steps_left > 0 do trim_oldest(Spaces.largest('logBytes')) end
  Notices.broadcast('log', space.name)
end

function Log.head(space)
  return { epoch = space.epoch, revision = space.revision }
end

--- Whether the log proves that none of the tags was invalidated after `revision`.
function Log.proves_untouched(space, tags, revision)
  if not tags then return true end
  local key = open_log(space)
  if space.revision - revision > space.logLength then return false end
  for _, tag in ipairs(tags) do
    if tonumber(call('HGET', key, 'tag:' .. tag) or '0') > revision then return false end
  end
  return true
end

local function gap_after(space, position)
  if position.epoch ~= space.epoch then return 'EPOCH_CHANGED' end
  if position.revision > space.revision then return 'UNKNOWN_CURSOR' end
  if space.revision - position.revision > space.logLength then return 'TRIMMED' end
end

Operations.readLog = in_namespace(function(space, op)
  local key = open_log(space)
  local page = { head = Log.head(space), events = {}, reset = op.after and gap_after(space, op.after) }
  if page.reset or not op.after then
    page.shredMark = call('HGET', SHREDS, space.name) or nil
    return page
  end
  for i = 1, math.min(op.limit, space.revision - op.after.revision) do
    page.events[i] = read_record(key, op.after.revision + i)
    take_step()
  end
  return page
end)

--- A coordinator's poll of a log that it has followers for.
Operations.follow = in_namespace(function(space)
  Spaces.change(space).followedUntilMs = now_ms + rules.coordinatorTimeoutMs
  return Log.head(space)
end)
