// Loaded into the coordinator, which then prints its vitals on SIGUSR2.
import { vitals } from "./vitals.mjs";

process.on("SIGUSR2", () => console.log(JSON.stringify(vitals())));
