import type { Ambushes } from "./ambushes.js";
import type { Fault } from "./checker/history.js";
import type { FaultKind } from "./scenario.js";
import type { Member } from "./world/member.js";
import type { Path } from "./world/pipe.js";
import type { World } from "./world/world.js";

/** Starts a fault, and returns what ends it. */
type Injection = (world: World, member: Member) => (() => void) | undefined;

function block(...paths: Path[]): () => void {
  for (const path of paths) path.block();
  return () => {
    for (const path of paths) path.unblock();
  };
}

function replace(world: World, member: Member): () => void {
  world.members = world.members.filter((other) => other !== member);
  return () => world.startMember(member.options);
}

function killServer(world: World): () => void {
  const { server, random } = world;
  const sockets = world.everyMember.flatMap((member) => member.sockets);
  server.host.dead = true;
  // A dead process resets its connections. A dead machine says nothing.
  const told = random.chance(0.6);
  for (const socket of sockets) if (socket.server === server) socket.break(told);
  return () => {
    if (world.server === server) world.startServer();
  };
}

const INJECTIONS: Record<FaultKind, Injection> = {
  delay({ random, scenario }, member) {
    const path = random.pick([member.up, member.down]);
    const extraMs = Math.round(random.scaled(20, scenario.rules.stalenessBoundMs));
    path.extraMs += extraMs;
    return () => {
      path.extraMs -= extraMs;
    };
  },
  cut({ random }, member) {
    member.cuts++;
    for (const socket of member.sockets) {
      socket.hangUp(random.chance(0.7));
      socket.break(true);
    }
    return () => member.cuts--;
  },
  partition: (_, { up, down }) => block(up, down),
  "partition-up": (_, { up }) => block(up),
  "partition-down": (_, { down }) => block(down),
  pause(_, { host }) {
    host.pause();
    return () => host.resume();
  },
  crash(world, member) {
    member.host.dead = true;
    for (const socket of member.sockets) socket.hangUp(world.random.chance(0.6));
    return replace(world, member);
  },
  close(world, member) {
    member.host.run(() => void member.recorder.cache.close());
    return replace(world, member);
  },
  "coordinator-pause"({ server: { host } }) {
    host.pause();
    return () => host.resume();
  },
  "coordinator-crash": killServer,
  "coordinator-stop"(world) {
    const { server } = world;
    server.host.run(() => void server.shutDown());
    return () => (world.server === server ? killServer(world)() : undefined);
  },
  "coordinator-log-stall": ({ server }) => server.stallLog(),
  trim({ scenario }, { host, recorder }) {
    host.run(() => {
      for (let count = 0; count <= scenario.rules.limits.maxLogEvents; count++) {
        void recorder.invalidate({ kind: "key", value: "unrelated" });
      }
    });
    return undefined;
  },
  "wall-clock"(world) {
    world.wallOffsetMs += world.random.pick([-1, -1, 1]) * world.random.scaled(100, 1e8);
    return undefined;
  },
};

function inject(world: World, kind: FaultKind, member: Member): void {
  const { random, scheduler, scenario, history } = world;
  if (!world.members.includes(member)) return;
  const end = INJECTIONS[kind](world, member);
  const startMs = scheduler.stamp();
  // Neither may end a lease or excuse anything, so they are noted against no client.
  const harmless = kind === "trim" || kind === "wall-clock";
  const process = harmless ? "none" : kind.startsWith("coordinator") ? undefined : member.name;
  const fault: Fault = { kind, process, startMs };
  history.faults.push(fault);
  const boundMs = scenario.rules.stalenessBoundMs;
  scheduler.after(random.chance(0.5) ? random.scaled(5, boundMs) : random.between(boundMs, 3 * boundMs), () => {
    end?.();
    if (kind !== "crash" && kind !== "close") fault.endMs = scheduler.stamp();
  });
}

export function scheduleFaults(world: World, ambushes: Ambushes): void {
  const { random, scheduler, scenario } = world;
  let atMs = 0;
  for (const kind of scenario.faults) {
    // Often on the heels of the one before: most holes need two things to go wrong at once.
    atMs = random.chance(0.4) ? atMs + random.scaled(1, 500) : random.between(0, scenario.durationMs);
    scheduler.after(Math.min(atMs, scenario.durationMs), () => {
      const member = random.pick(world.members);
      if (member !== undefined) ambushes.around(member, () => inject(world, kind, member));
    });
  }
}
