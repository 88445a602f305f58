import { createPrivateKey, X509Certificate } from "node:crypto";
import type { TlsSettings } from "../settings.js";
import { ConfigError } from "./problems.js";
import type { Layer } from "./schema.js";
import { readTextFile } from "./text-file.js";

function readPem<T>(name: string, path: string, kind: string, parse: (pem: string) => T): [pem: string, parsed: T] {
  let pem: string;
  try {
    pem = readTextFile(path);
  } catch (error) {
    throw new ConfigError(`${name} cannot be read: ${(error as Error).message}`);
  }
  try {
    return [pem, parse(pem)];
  } catch {
    throw new ConfigError(`${name} does not hold ${kind} in PEM form: ${path}`);
  }
}

/** Reads the files and checks them, since Node would accept a client authority that is no certificate. */
export function readTlsFiles(layer: Layer, nameOf: (key: string) => string): TlsSettings | undefined {
  const { tlsCert, tlsKey, tlsClientCa } = layer;
  if ((tlsCert ?? tlsKey ?? tlsClientCa) === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined) {
    throw new ConfigError(`TLS needs both ${nameOf("tlsCert")} and ${nameOf("tlsKey")}`);
  }
  const readCertificate = (key: string, path: string): [string, X509Certificate] =>
    readPem(nameOf(key), path, "a certificate", (pem) => new X509Certificate(pem));

  const [cert, certificate] = readCertificate("tlsCert", tlsCert);
  const [key, privateKey] = readPem(nameOf("tlsKey"), tlsKey, "an unencrypted private key", createPrivateKey);
  if (!certificate.checkPrivateKey(privateKey)) {
    throw new ConfigError(`${nameOf("tlsKey")} is not the key of ${nameOf("tlsCert")}`);
  }
  return { cert, key, clientCa: tlsClientCa && readCertificate("tlsClientCa", tlsClientCa)[0] };
}
