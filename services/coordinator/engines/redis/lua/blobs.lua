-- Reads values, and pieces of values, for the reply. A piece's source is its value's name, '#' and its number.

--- No operation is begun once this much is attached to the reply.
local MAX_ATTACHED_BYTES = 1024 * 1024

--- The bytes that go back with this call's answers, and where each came from.
local blobs, sources, blob_numbers = {}, {}, {}
local attached_bytes, blob_count = 0, 0
local key_start

local function key_of(name)
  key_start = key_start or Epoch.key('v:')
  return key_start .. name
end

function Values.fetch(source)
  local mark = source:find('#', 1, true)
  if mark then return call('HGET', key_of(source:sub(1, mark - 1)), source:sub(mark + 1)) end
  return call('GET', key_of(source))
end

--- Returns the blob's number, or nil if the bytes are gone.
function Values.attach(source)
  if not blob_numbers[source] then
    local bytes = Values.fetch(source)
    if not bytes then return nil end
    blob_count, attached_bytes = blob_count + 1, attached_bytes + #bytes
    blobs[blob_count], sources[blob_count], blob_numbers[source] = bytes, source, blob_count
  end
  return blob_numbers[source]
end

function Values.is_reply_full()
  return attached_bytes >= MAX_ATTACHED_BYTES
end
