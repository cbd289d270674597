import { generateKeyPair, randomBytes } from "node:crypto";
import { promisify } from "node:util";
import forge from "node-forge";

const DAY_MS = 24 * 60 * 60 * 1000;
const LIFETIME_DAYS = 20 * 365;

/** A new private key and its self-signed certificate, as PEM text. */
export async function generateCert(): Promise<string> {
  const { privateKey, publicKey } = await promisify(generateKeyPair)("rsa", {
    modulusLength: 2048,
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
    publicKeyEncoding: { type: "spki", format: "pem" },
  });
  const cert = forge.pki.createCertificate();
  cert.publicKey = forge.pki.publicKeyFromPem(publicKey);
  // The leading byte keeps the serial positive and its encoding minimal.
  cert.serialNumber = `01${randomBytes(15).toString("hex")}`;
  // Valid since yesterday, for hosts whose clocks are behind.
  cert.validity.notBefore = new Date(Date.now() - DAY_MS);
  cert.validity.notAfter = new Date(Date.now() + LIFETIME_DAYS * DAY_MS);
  // OpenSSL finds an issuer by name, so two certificates that are trusted together must differ in it.
  const name = [{ name: "commonName", value: `aemp cluster ${randomBytes(8).toString("hex")}` }];
  cert.setSubject(name);
  cert.setIssuer(name);
  cert.setExtensions([{ name: "basicConstraints", cA: true }, { name: "subjectKeyIdentifier" }]);
  cert.sign(forge.pki.privateKeyFromPem(privateKey), forge.md.sha256.create());
  return privateKey + forge.pki.certificateToPem(cert).replaceAll("\r\n", "\n");
}
