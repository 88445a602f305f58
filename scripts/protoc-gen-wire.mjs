// A protoc plugin that writes a straight-line reader and writer for each message that travels on Exchange. They
// handle the same objects as protobuf-es, whose reflection costs more than all the rest of a cache hit.
import { buffer } from "node:stream/consumers";
import { create, createFileRegistry, fromBinary, ScalarType, toBinary } from "@bufbuild/protobuf";
import {
  CodeGeneratorRequestSchema,
  CodeGeneratorResponse_Feature,
  CodeGeneratorResponseSchema,
  FeatureSet_FieldPresence,
  FileDescriptorSetSchema,
} from "@bufbuild/protobuf/wkt";

const ROOTS = ["oncecache.v1.ExchangeRequest", "oncecache.v1.ExchangeResponse"];
const [VARINT, FIXED64, DELIMITED] = [0, 1, 2];
const SCALARS = {
  [ScalarType.BOOL]: { method: "bool", wireType: VARINT, zero: "false", isSet: (value) => value },
  [ScalarType.UINT32]: { method: "uint32", wireType: VARINT, zero: "0" },
  [ScalarType.INT32]: { method: "int32", wireType: VARINT, zero: "0" },
  [ScalarType.UINT64]: { method: "uint64", wireType: VARINT, zero: "0n" },
  [ScalarType.INT64]: { method: "int64", wireType: VARINT, zero: "0n" },
  [ScalarType.DOUBLE]: { method: "double", wireType: FIXED64, zero: "0", isSet: (value) => `!Object.is(${value}, 0)` },
  [ScalarType.STRING]: { method: "string", wireType: DELIMITED, zero: '""' },
  [ScalarType.BYTES]: {
    method: "bytes",
    wireType: DELIMITED,
    zero: "NO_BYTES",
    isSet: (value) => `${value}.length > 0`,
  },
};

/** How one value of a field travels. */
function formOf(field) {
  if (field.fieldKind !== "map" && field.message !== undefined) {
    const { name } = field.message;
    return {
      wireType: DELIMITED,
      zero: "undefined",
      read: `read${name}(reader, reader.length(end))`,
      write: (value) => `{ const end = writer.sizeBytes; write${name}(writer, ${value}); writer.lengthSince(end); }`,
    };
  }
  const scalar = SCALARS[field.enum === undefined ? field.scalar : ScalarType.INT32];
  const optional = field.oneof === undefined && field.presence !== FeatureSet_FieldPresence.IMPLICIT;
  if (scalar === undefined || optional || field.fieldKind === "map") throw new Error(`${field} is not supported yet`);
  const read = `reader.${scalar.method}(${scalar.wireType === VARINT ? "" : "end"})`;
  return { ...scalar, read, write: (value) => `writer.${scalar.method}(${value});` };
}

function readCases(field) {
  const { wireType, read } = formOf(field);
  const line = (type, statement) => `      case ${field.number * 8 + type}: ${statement} break;`;
  const target = `message.${(field.oneof ?? field).localName}`;
  if (field.oneof !== undefined) return line(wireType, `${target} = { case: "${field.localName}", value: ${read} };`);
  if (field.fieldKind !== "list") return line(wireType, `${target} = ${read};`);
  const push = `${target}.push(${read});`;
  if (wireType === DELIMITED) return line(wireType, push);
  const pushAll = `for (const packEnd = reader.length(end); reader.hasMore(packEnd); ) ${push}`;
  return [line(wireType, push), line(DELIMITED, pushAll)];
}

function readFunction(message, type) {
  const zeroOf = (member) => {
    if (member.kind === "oneof") return "{ case: undefined }";
    return member.fieldKind === "list" ? "[]" : formOf(member).zero;
  };
  const zeros = message.members.map((member) => `, ${member.localName}: ${zeroOf(member)}`).join("");
  return [
    `export function read${message.name}(reader: WireReader, end: number): ${type} {`,
    `  const message: ${type} = { $typeName: "${message.typeName}"${zeros} };`,
    "  while (reader.hasMore(end)) {",
    "    const tag = reader.uint32();",
    "    switch (tag) {",
    ...message.fields.flatMap(readCases),
    "      default: reader.skip(tag, end);",
    "    }",
    "  }",
    "  return message;",
    "}",
  ];
}

function writeStatement(field) {
  const { wireType, zero, write, isSet = (value) => `${value} !== ${zero}` } = formOf(field);
  const tag = (type) => `writer.uint32(${field.number * 8 + type});`;
  const source = `message.${(field.oneof ?? field).localName}`;
  if (field.oneof !== undefined) {
    return `if (${source}.case === "${field.localName}") { ${write(`${source}.value`)} ${tag(wireType)} }`;
  }
  if (field.fieldKind !== "list") return `if (${isSet(source)}) { ${write(source)} ${tag(wireType)} }`;
  const loop = `for (let index = ${source}.length - 1; index >= 0; index--)`;
  const item = write(`${source}[index]!`);
  if (!field.packed) return `${loop} { ${item} ${tag(wireType)} }`;
  return `if (${source}.length > 0) { const end = writer.sizeBytes; ${loop} ${item} writer.lengthSince(end); ${tag(DELIMITED)} }`;
}

function writeFunction(message, type) {
  const lastFirst = message.fields.toSorted((a, b) => b.number - a.number);
  return [
    `export function write${message.name}(writer: WireWriter, message: ${type}): void {`,
    ...lastFirst.map((field) => `  ${writeStatement(field)}`),
    "}",
  ];
}

const request = fromBinary(CodeGeneratorRequestSchema, await buffer(process.stdin));
const registry = createFileRegistry(create(FileDescriptorSetSchema, { file: request.protoFile }));
const messages = new Set(ROOTS.flatMap((name) => registry.getMessage(name) ?? []));
for (const { fields } of messages) for (const { message } of fields) if (message !== undefined) messages.add(message);

const aliasOf = (file) => file.name.split("/").at(-1);
const moduleOf = (file) => (file.name.startsWith("google/") ? "@bufbuild/protobuf/wkt" : `./${aliasOf(file)}_pb.js`);
const files = new Set(Array.from(messages, ({ file }) => file));
const lines = [
  "// @generated by scripts/protoc-gen-wire.mjs",
  'import { NO_BYTES, type WireReader } from "../../../contract/wire/reader.js";',
  'import type { WireWriter } from "../../../contract/wire/writer.js";',
  ...Array.from(files, (file) => `import type * as ${aliasOf(file)} from "${moduleOf(file)}";`),
];
for (const message of messages) {
  const type = `${aliasOf(message.file)}.${message.name}`;
  lines.push("", ...readFunction(message, type), "", ...writeFunction(message, type));
}
const response = create(CodeGeneratorResponseSchema, {
  supportedFeatures: BigInt(CodeGeneratorResponse_Feature.PROTO3_OPTIONAL),
  file: messages.size === 0 ? [] : [{ name: "oncecache/v1/exchange_wire.ts", content: `${lines.join("\n")}\n` }],
});
process.stdout.write(toBinary(CodeGeneratorResponseSchema, response));
