import type { CommandTable, Entry } from "../frame/command.js";

function step(usage: string, summary: string, ...aliases: string[]): Entry {
  const entry: Entry = {
    usage,
    summary,
    aliases,
    chains: true,
    load: async () => ({ default: (await import("./chain.js")).chainFrom(entry) }),
  };
  return entry;
}

/** The commands that chain. Each has a step of the same name in chain.ts. */
export const CONFIG_COMMANDS: CommandTable = {
  "Join hosts together": [
    step("invite", "print a sealed token that lets a host join"),
    step("join TOKEN", "take the seeds and credentials from a token"),
    step("import [FILE]", "read a Perl AnyEvent::MP configuration"),
  ],
  "Configure (these chain, left to right)": [
    step("setnoderef NODEREF", "set the node's address, or slave/NAME"),
    step("delnoderef", "remove the noderef", "clrnoderef"),
    step("setbind ADDRESS", "listen here, but advertise the noderef"),
    step("delbind", "remove the bind address"),
    step("setseeds SEEDS", "set the seeds, separated by commas"),
    step("addseed SEED", "add a seed"),
    step("delseed SEED", "remove a seed"),
    step("delseeds", "remove all seeds"),
    step("setservices NAMES", "set the services, separated by commas"),
    step("addservice NAME", "add a service"),
    step("delservice NAME", "remove a service"),
    step("delservices", "remove all services"),
    step("set KEY VALUE", "set any option"),
    step("del KEY", "remove any option"),
    step("gensecret", "set a random secret"),
    step("setsecret [SECRET]", "set the secret"),
    step("delsecret", "remove the secret", "clrsecret"),
    step("gencert", "set a new key and self-signed certificate"),
    step("setcert FILE", "set the key and certificate from a PEM file"),
    step("delcert", "remove the key and certificate", "clrcert"),
    step("profile NAME", "apply the commands that follow to a profile"),
    step("setparent NAME", "make the profile inherit from another"),
    step("delparent", "remove the profile's parent"),
    step("delprofile [NAME]", "remove a profile"),
    step("showprofile [NAME]", "show what a profile or the whole file holds"),
    step("showconfig [NAME]", "show the options that a node would start with"),
  ],
};
