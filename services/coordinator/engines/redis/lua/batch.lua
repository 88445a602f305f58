-- Runs the batch, and returns its answers as JSON followed by the blobs they refer to.

--- An operation is not begun with fewer steps.
local STEPS_TO_BEGIN = 32
--- Timers may use only part of the steps before the operations, which check what they touch for themselves.
local STEPS_FOR_OPERATIONS = 192

local function replay(text)
  local reply = { text }
  for i, source in ipairs(cjson.decode(text).sources) do reply[i + 1] = Values.fetch(source) end
  return reply
end

local function need_lazy_parts()
  if not next(Operations) then define_lazy_parts() end
end

--- Adds the answers to `json`, in pieces: Lua hashes every string that it makes, so they are joined only once.
local function run_operations(json)
  if Timers.first_due() then
    need_lazy_parts()
    Timers.fire_due(STEPS_FOR_OPERATIONS)
  end
  local done = 0
  while done < #request.operations do
    if done > 0 and (steps_left < STEPS_TO_BEGIN or Values.is_reply_full()) then return end
    if done > 0 then json[#json + 1] = ',' end
    local op = request.operations[done + 1]
    -- A metrics scrape must not keep an idle store alive.
    if op.namespace and op.op ~= 'usage' then meta.usedAtMs = now_ms end
    local hits = serve_hits(done + 1, json)
    done = done + math.max(hits, 1)
    if hits == 0 then
      need_lazy_parts()
      local answer = Operations[op.op](op)
      json[#json + 1] = cjson.encode(answer)
      if answer == AGAIN then return end
    end
  end
end

local function run()
  Receipts.keep()
  local json = { '{"answers":[' }
  run_operations(json)
  local facts = cjson.encode({
    notices = Notices.flush(),
    news = news,
    sources = sources,
    epoch = meta.epoch,
    cause = not retiring and request.seenEpoch and request.seenEpoch ~= meta.epoch and meta.cause or nil,
    calls = meta.calls,
    backlog = (meta.purges[1] or meta.overfull) and true or nil,
    memoryFull = memory_full or nil,
  })
  json[#json + 1] = '],' .. facts:sub(2)
  local text = table.concat(json)
  Spaces.save_changed()
  Receipts.write(request.term, request.batch, text)
  return { text, unpack(blobs) }
end

local function answer_request()
  local receipt = Receipts.read() or Receipts.open()
  if receipt.term ~= request.term then return { cjson.encode({ term = receipt.term, epoch = meta.epoch }) } end
  if request.batch > receipt.batch then return run() end
  if request.batch == receipt.batch then return replay(Receipts.last_reply()) end
  return redis.error_reply('LATE the batch was given up before it arrived')
end

local obstacle = Epoch.enter()
if obstacle then return redis.error_reply(obstacle) end
local reply = answer_request()
if retiring then Epoch.erase() else Epoch.leave() end
return reply
