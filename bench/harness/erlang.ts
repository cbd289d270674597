import { execFile } from "node:child_process";
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { findCommand, startProgram } from "./program.js";
import { freePort, fromRoot, type Scope, temporaryFolder } from "./scope.js";
import { Missing } from "./suite.js";

const INSTALL = "apt-get install erlang-base erlang-ssl";
const COOKIE = `c${randomBytes(24).toString("hex")}`;
let buildFolder: string | undefined;
// Nodes may start side by side, and share what was built for the first.
const compiled = new Map<string, Promise<unknown>>();
let tlsOptionsFile: Promise<string> | undefined;

export interface ErlangOptions {
  /** Source files, relative to the checkout, such as "bench/erlang/core_bench.erl". */
  modules: string[];
  /** Leave out for a node that is not distributed. */
  distribution?: "plain" | "tls";
  /** Further arguments to `erl`. */
  flags?: string[];
}

export interface ErlangNode {
  /** The node's name as a quoted atom, to put in another node's expressions. */
  name: string;
  /** Evaluates an expression such as `core_bench:stream(${other.name}, 1000)`. Its value must be a number. */
  evaluate(expression: string): Promise<number>;
}

async function compile(sources: string[]): Promise<string> {
  const erlc = findCommand("erlc", INSTALL);
  buildFolder ??= temporaryFolder();
  const fresh = sources.filter((source) => !compiled.has(source));
  if (fresh.length > 0) {
    const compiling = promisify(execFile)(erlc, ["-o", buildFolder, ...fresh.map(fromRoot)]).catch((error) => {
      throw new Error(`erlc failed: ${error.stdout}${error.stderr}`);
    });
    for (const source of fresh) compiled.set(source, compiling);
  }
  await Promise.all(sources.map((source) => compiled.get(source)));
  return buildFolder;
}

async function selfSignedPem(): Promise<string> {
  const { pki, md } = (await import("node-forge")).default;
  const { privateKey, publicKey } = generateKeyPairSync("rsa", {
    modulusLength: 2048,
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: { type: "pkcs1", format: "pem" },
  });
  const certificate = pki.createCertificate();
  certificate.publicKey = pki.publicKeyFromPem(publicKey);
  certificate.serialNumber = "01";
  certificate.validity.notAfter = new Date(Date.now() + 86_400_000);
  certificate.setSubject([{ name: "commonName", value: "bench" }]);
  certificate.setIssuer(certificate.subject.attributes);
  certificate.sign(pki.privateKeyFromPem(privateKey), md.sha256.create());
  return privateKey + pki.certificateToPem(certificate);
}

async function writeTlsOptions(folder: string): Promise<string> {
  const [pemFile, optionsFile] = [join(folder, "node.pem"), join(folder, "tls.conf")];
  writeFileSync(pemFile, await selfSignedPem(), { mode: 0o600 });
  // The cookie authenticates. Checking certificates would change only the handshake, which is not timed.
  const shared = "{versions, ['tlsv1.3']}, {verify, verify_none}, {log_level, error}";
  writeFileSync(optionsFile, `[{server, [{certfile, ${JSON.stringify(pemFile)}}, ${shared}]}, {client, [${shared}]}].`);
  return optionsFile;
}

async function tlsFlags(folder: string): Promise<string[]> {
  tlsOptionsFile ??= writeTlsOptions(folder);
  return ["-proto_dist", "inet_tls", "-ssl_dist_optfile", await tlsOptionsFile];
}

/** No epmd runs: a node's name holds its port, and bench_epmd reads it from there. */
function distributionFlags(name: string): string[] {
  return [
    ...["-name", name, "-setcookie", COOKIE, "-start_epmd", "false", "-epmd_module", "bench_epmd"],
    ...["-kernel", "inet_dist_use_interface", "{127,0,0,1}"],
  ];
}

/** Compiles the modules and starts an Erlang node on loopback. Nodes connect on first use, as usual. */
export async function startErlang(scope: Scope, options: ErlangOptions): Promise<ErlangNode> {
  const { modules, distribution, flags = [] } = options;
  const erl = findCommand("erl", INSTALL);
  const folder = await compile(["bench/erlang/bench_driver.erl", "bench/erlang/bench_epmd.erl", ...modules]);
  const name = distribution ? `n${await freePort()}@127.0.0.1` : "nonode@nohost";
  const program = startProgram(scope, erl, [
    ...["-noshell", "-pa", folder, ...flags],
    ...(distribution ? distributionFlags(name) : []),
    ...(distribution === "tls" ? await tlsFlags(folder) : []),
    ...["-s", "bench_driver", "serve"],
  ]);
  const waiting: ((answer: string) => void)[] = [];
  createInterface(program.process.stdout as NodeJS.ReadableStream).on("line", (line) => {
    if (line.startsWith("answer ")) waiting.shift()?.(line.slice("answer ".length));
  });
  const evaluate = async (expression: string): Promise<number> => {
    program.process.stdin?.write(`${expression}.\n`);
    const answer = await program.whileAlive(new Promise<string>((resolve) => waiting.push(resolve)));
    if (Number.isNaN(Number(answer))) throw new Error(`${expression} gave ${answer}`);
    return Number(answer);
  };
  const ready = await program.printed(/ready (\S+)\n/).catch((error: Error) => {
    throw /inet_tls.*not supported/.test(error.message) ? new Missing("Erlang's ssl", INSTALL) : error;
  });
  scope.versions["Erlang/OTP"] = ready[1] as string;
  return { name: `'${name}'`, evaluate };
}
