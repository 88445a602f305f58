-- One sorted set in which every question that has many answers is a range of members with a common start.

--- No UTF-8 text holds this byte, so it sorts after every member that shares the start.
local AFTER_ALL = '\255'
--- `unpack` throws at about 8,000 values, which a raised maxTags allows. Even, so that no score loses its member.
local MAX_ARGUMENTS = 4000

local function call_in_slices(command, arguments)
  for first = 1, #arguments, MAX_ARGUMENTS do
    call(command, INDEX, unpack(arguments, first, math.min(first + MAX_ARGUMENTS - 1, #arguments)))
  end
end

function Index.add(members)
  local arguments = {}
  for i, member in ipairs(members) do arguments[2 * i - 1], arguments[2 * i] = '0', member end
  call_in_slices('ZADD', arguments)
end

function Index.remove(members)
  call_in_slices('ZREM', members)
end

--- What follows `stem` in up to `limit` members, of those where it starts with `prefix` and sorts after `after`.
function Index.scan(stem, limit, prefix, after)
  local start = stem .. (prefix or '')
  local from = after and '(' .. stem .. after or '[' .. start
  local found = call('ZRANGEBYLEX', INDEX, from, '(' .. start .. AFTER_ALL, 'LIMIT', 0, limit)
  for i, member in ipairs(found) do found[i] = member:sub(#stem + 1) end
  return found
end

function Index.count(start)
  return call('ZLEXCOUNT', INDEX, '[' .. start, '(' .. start .. AFTER_ALL)
end

--- Entries are filed under k, t and s, and computations under K, T and S.
function Index.label_members(letters, space, key, labels, members)
  members[#members + 1] = letters:sub(1, 1) .. space.scope .. key
  for _, tag in ipairs(labels.tags or {}) do
    members[#members + 1] = letters:sub(2, 2) .. space.scope .. sized(tag) .. key
  end
  if labels.subject then members[#members + 1] = letters:sub(3, 3) .. space.scope .. sized(labels.subject) .. key end
  return members
end

--- The stem and the prefix under which `label_members` filed the keys that a selector matches.
function Index.selector_range(letters, space, selector)
  if selector.kind == 'tag' then return letters:sub(2, 2) .. space.scope .. sized(selector.value), '' end
  if selector.kind == 'subject' then return letters:sub(3, 3) .. space.scope .. sized(selector.value), '' end
  return letters:sub(1, 1) .. space.scope, selector.value
end
