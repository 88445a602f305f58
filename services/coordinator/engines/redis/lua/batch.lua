-- Runs the batch, and returns its answers as JSON followed by the blobs they refer to.
-- A coordinator has one batch under way for each store and numbers them. Its receipt is the last number with the
-- answers to it, so a batch that is sent again is answered again, but not run again.

--- An operation is not begun with fewer steps, nor with more bytes attached.
local STEPS_TO_BEGIN = 32
local MAX_ATTACHED_BYTES = 1024 * 1024
--- Timers may use only part of the steps before the operations, which check what they touch for themselves.
local STEPS_FOR_OPERATIONS = 192

local function replay(text)
  local reply = { text }
  for i, source in ipairs(cjson.decode(text).sources) do reply[i + 1] = Values.fetch(source) end
  return reply
end

local function run_operations()
  local answers = {}
  Timers.fire_due(STEPS_FOR_OPERATIONS)
  for i, op in ipairs(request.operations) do
    if i > 1 and (steps_left < STEPS_TO_BEGIN or Values.attached_bytes >= MAX_ATTACHED_BYTES) then break end
    -- A metrics scrape must not keep an idle store alive.
    if op.namespace and op.op ~= 'usage' then meta.usedAtMs = now_ms end
    answers[i] = Operations[op.op](op)
    if answers[i] == AGAIN then break end
  end
  return answers
end

local function run()
  Timers.set('c' .. request.coordinator, now_ms + rules.coordinatorTimeoutMs)
  local text = cjson.encode({
    answers = run_operations(),
    notices = Notices.flush(),
    news = news,
    sources = sources,
    epoch = meta.epoch,
    cause = not retiring and request.seenEpoch and request.seenEpoch ~= meta.epoch and meta.cause or nil,
    calls = meta.calls,
    backlog = (meta.purges[1] or meta.overfull) and true or nil,
    memoryFull = memory_full or nil,
  })
  Spaces.save_changed()
  call('HSET', RECEIPTS, request.coordinator, padded(request.batch) .. text)
  return { text, unpack(blobs) }
end

local obstacle = Epoch.enter()
if obstacle then return redis.error_reply(obstacle) end
local receipt = call('HGET', RECEIPTS, request.coordinator)
local last_batch = receipt and tonumber(receipt:sub(1, 15)) or 0
local reply
if request.batch > last_batch then
  reply = run()
elseif request.batch == last_batch then
  reply = replay(receipt:sub(16))
else
  reply = redis.error_reply('LATE the batch was given up before it arrived')
end
if retiring then Epoch.erase() else Epoch.leave() end
return reply
