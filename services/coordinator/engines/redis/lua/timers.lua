-- Everything that happens at a time. A timer's name is a letter for its kind, then what it is about.

--- By letter. Each is called with the rest of the name, after the timer has been removed.
Timers.handlers = {}

function Timers.set(name, due_ms)
  call('ZADD', TIMERS, due_ms, name)
end

function Timers.cancel(name)
  call('ZREM', TIMERS, name)
end

function Timers.first_due()
  return call('ZRANGEBYSCORE', TIMERS, 0, now_ms, 'LIMIT', 0, 1)[1]
end

--- Says whether there was one to fire.
function Timers.fire_next()
  local name = Timers.first_due()
  if not name then return false end
  take_step()
  Timers.cancel(name)
  Timers.handlers[name:sub(1, 1)](name:sub(2))
  return true
end

--- Fires timers while more than `reserve` steps are left, and says whether that was all of them.
function Timers.fire_due(reserve)
  while steps_left > reserve do
    if not Timers.fire_next() then return true end
  end
  return false
end
