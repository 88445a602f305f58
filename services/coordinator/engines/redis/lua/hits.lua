-- A short cut for the commonest call: a read of a live DELIVERED entry whose value travels whole. The record is matched
-- and handed on as text, never decoded, and the uses of a whole run of such reads are counted with one command.
-- Whatever does not fit is left to reads.lua, which would answer these the same.

--- The start that Entries.save gives such a record.
local WHOLE_AND_DELIVERED = '^{"state":"DELIVERED","value":{"name":"([^"]*)","sizeBytes":%d+},()'

local function is_plain_read(op)
  return not op.fingerprint and (op.op == 'acquire' and not op.force or op.op == 'get' and not op.subject)
end

--- The record and its value's name, if the text alone shows that the entry is live, DELIVERED and whole.
local function plain_record(space, key)
  -- Only a decoded record shows whether an unfinished purge covers it.
  local record = not meta.purges[1] and call('HGET', ENTRIES, space.scope .. key)
  if not record then return nil end
  local name, rest = record:match(WHOLE_AND_DELIVERED)
  if not name then return nil end
  local expires_at_ms = record:match('^"expiresAtMs":(%d+)', rest)
  if expires_at_ms and tonumber(expires_at_ms) <= now_ms then return nil end
  return record, name
end

--- As Eviction.use for the DELIVERED entries of these keys, in turn. XX leaves out the pinned ones.
local function count_uses(space, keys)
  local arguments = {}
  for i, key in ipairs(keys) do arguments[2 * i - 1], arguments[2 * i] = string.format('%d', meta.uses + i), key end
  meta.uses = meta.uses + #keys
  call('ZADD', Spaces.key(space, 'order'), 'XX', unpack(arguments))
end

--- Serves the operations from number `first` on while they are such hits, adds the pieces of their joint answer to
--- `json`, and returns how many they were.
local function serve_hits(first, json)
  local op = request.operations[first]
  local space = is_plain_read(op) and Spaces.find(op.namespace)
  if not space then return 0 end
  local keys, count, start = {}, 0, #json
  repeat
    local record, name = plain_record(space, op.key)
    if not (record and Values.attach(name)) then break end
    count = count + 1
    keys[count], json[start + 2 * count - 1], json[start + 2 * count] = op.key, ',', record
    op = request.operations[first + count]
  until not op or op.namespace ~= space.name or not is_plain_read(op) or Values.is_reply_full()
  if count == 0 then return 0 end
  count_uses(space, keys)
  json[start + 1] = string.format('{"revision":%d,"nowMs":%d,"hits":[', space.revision, now_ms)
  json[#json + 1] = ']}'
  return count
end
