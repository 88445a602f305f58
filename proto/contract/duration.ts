import type { Duration } from "@bufbuild/protobuf/wkt";

export function toDuration(ms: number): Duration {
  const whole = Math.max(0, Math.floor(ms));
  return {
    $typeName: "google.protobuf.Duration",
    seconds: BigInt(Math.floor(whole / 1000)),
    nanos: (whole % 1000) * 1e6,
  };
}

/** An absent duration is 0. */
export function toMs(duration: Duration | undefined): number {
  return duration === undefined ? 0 : Number(duration.seconds) * 1000 + duration.nanos / 1e6;
}
