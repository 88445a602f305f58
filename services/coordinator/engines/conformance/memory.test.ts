import { describe } from "vitest";
import { engineSuite } from "./engine.suite.js";
import { memoryWorld } from "./worlds.suite.js";

describe("the memory engine", () => engineSuite(memoryWorld));
