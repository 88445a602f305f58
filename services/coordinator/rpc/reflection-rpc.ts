import { createRegistry, type DescFile, type DescMethod, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code, type ConnectRouter } from "@connectrpc/connect";
import {
  ServerReflection,
  type ServerReflectionRequest,
  type ServerReflectionResponseSchema,
} from "../../../proto/gen/grpc/reflection/v1/reflection_pb.js";

type Reply = MessageInitShape<typeof ServerReflectionResponseSchema>["messageResponse"];

/** The file first, then everything it imports. */
function withImports(file: DescFile, found = new Set<DescFile>()): Set<DescFile> {
  found.add(file);
  for (const dependency of file.dependencies) withImports(dependency, found);
  return found;
}

/** Generated code drops `dependency`, since it imports the files instead; reflection clients need it back. */
function encode(file: DescFile): Uint8Array {
  const dependency = file.dependencies.map((other) => other.proto.name);
  return toBinary(FileDescriptorProtoSchema, { ...file.proto, dependency });
}

/** Describes the services registered so far, and itself. */
export function registerReflection(router: ConnectRouter): void {
  const services = [...new Set([...router.handlers.map((handler) => handler.service), ServerReflection])];
  const files = [...new Set(services.flatMap((service) => [...withImports(service.file)]))];
  const registry = createRegistry(...files);

  const describe = (file: DescFile | undefined): Reply => {
    if (file === undefined)
      return { case: "errorResponse", value: { errorCode: Code.NotFound, errorMessage: "not found" } };
    return { case: "fileDescriptorResponse", value: { fileDescriptorProto: Array.from(withImports(file), encode) } };
  };
  const reply = ({ messageRequest }: ServerReflectionRequest): Reply => {
    const { value } = messageRequest;
    switch (messageRequest.case) {
      case "listServices":
        return {
          case: "listServicesResponse",
          value: { service: services.map(({ typeName }) => ({ name: typeName })) },
        };
      case "fileByFilename":
        return describe(files.find((file) => file.proto.name === value));
      case "fileContainingSymbol": {
        // A method or a field is found through its parent.
        const symbol = messageRequest.value;
        return describe((registry.get(symbol) ?? registry.get(symbol.slice(0, symbol.lastIndexOf("."))))?.file);
      }
      default:
        return { case: "errorResponse", value: { errorCode: Code.NotFound, errorMessage: "there are no extensions" } };
    }
  };

  const method = ServerReflection.method.serverReflectionInfo;
  const parent = { ...ServerReflection, typeName: "grpc.reflection.v1alpha.ServerReflection" };
  for (const version of [method, { ...method, parent } satisfies DescMethod]) {
    router.rpc(
      version,
      async function* (requests) {
        for await (const request of requests) {
          yield { validHost: request.host, originalRequest: request, messageResponse: reply(request) };
        }
      },
      { readMaxBytes: 4096 },
    );
  }
}
