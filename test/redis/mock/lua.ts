// ioredis-mock compiles a script anew for every call, in Lua 5.3, without cjson and with text-only strings. This gives
// its Lua VM what Redis's has, so that the production script runs on the mock's commands unchanged.
// Bytes travel as latin1 strings.
import { createRequire } from "node:module";

const { lua, lauxlib, lualib } = createRequire(createRequire(import.meta.url).resolve("ioredis-mock"))("fengari");

const AS_IN_REDIS = `
  unpack = table.unpack
  -- Lua 5.1 has only doubles, and this VM's integers wrap at 32 bits.
  local parse, format = tonumber, string.format
  function tonumber(text) return parse(text) and parse(text .. (tostring(text):find('^-?%d+$') and '.0' or '')) end
  function string.format(pattern, ...) return format(pattern:gsub('%%(%d*)d', '%%%1.0f'), ...) end
  cjson = { encode = json_encode, decode = json_decode }
  redis = { pcall = coroutine.yield, error_reply = function(text) return { err = text } end }
  function redis.call(...)
    local answer = coroutine.yield(...)
    if type(answer) == 'table' and answer.err then error(answer.err, 2) end
    return answer
  end
`;

const bytes = (text) => Buffer.from(text, "latin1");

function push(state, value) {
  lua.lua_checkstack(state, 4);
  if (typeof value === "string") lua.lua_pushstring(state, bytes(value));
  else if (typeof value === "number") lua.lua_pushnumber(state, value);
  else if (typeof value === "boolean" || value == null) lua.lua_pushboolean(state, Boolean(value));
  else {
    lua.lua_newtable(state);
    for (const [name, item] of Object.entries(value)) {
      push(state, Array.isArray(value) ? Number(name) + 1 : name);
      push(state, item);
      lua.lua_rawset(state, -3);
    }
  }
}

/** As with cjson, an empty table is an object. */
function read(state, relative) {
  const index = lua.lua_absindex(state, relative);
  const type = lua.lua_type(state, index);
  if (type === lua.LUA_TNIL) return null;
  if (type === lua.LUA_TBOOLEAN) return lua.lua_toboolean(state, index);
  if (type === lua.LUA_TNUMBER) return lua.lua_tonumber(state, index);
  if (type === lua.LUA_TSTRING) return Buffer.from(lua.lua_tostring(state, index)).toString("latin1");
  const value = lua.lua_rawlen(state, index) > 0 ? [] : {};
  lua.lua_checkstack(state, 4);
  for (lua.lua_pushnil(state); lua.lua_next(state, index); lua.lua_pop(state, 1)) {
    value[Array.isArray(value) ? read(state, -2) - 1 : read(state, -2)] = read(state, -1);
  }
  return value;
}

/** Returns a function that runs `source`, handing each of its Redis commands to `execute`. */
export function compile(source) {
  const state = lauxlib.luaL_newstate();
  lualib.luaL_openlibs(state);
  for (const [name, convert] of Object.entries({ json_encode: JSON.stringify, json_decode: JSON.parse })) {
    lua.lua_register(state, bytes(name), (caller) => {
      push(caller, convert(read(caller, 1)));
      return 1;
    });
  }
  if (lauxlib.luaL_dostring(state, bytes(AS_IN_REDIS)) || lauxlib.luaL_loadstring(state, bytes(source))) {
    throw new Error(`ERR ${read(state, -1)}`);
  }

  return async (keys, args, execute) => {
    for (const [name, value] of Object.entries({ KEYS: keys, ARGV: args })) {
      push(state, value);
      lua.lua_setglobal(state, bytes(name));
    }
    const thread = lua.lua_newthread(state);
    lua.lua_pushvalue(state, 1);
    lua.lua_xmove(state, thread, 1);
    lua.lua_settop(state, 1);
    let status = lua.lua_resume(thread, state, 0);
    while (status === lua.LUA_YIELD) {
      const command = Array.from({ length: lua.lua_gettop(thread) }, (_, i) => String(read(thread, i + 1)));
      lua.lua_settop(thread, 0);
      push(thread, await execute(command).catch((error) => ({ err: error.message })));
      status = lua.lua_resume(thread, state, 1);
    }
    const result = read(thread, -1);
    if (status !== lua.LUA_OK || result?.err) throw new Error(result.err ?? `ERR ${result}`);
    return result;
  };
}
