import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { CloudEvent, EventRegistry } from '../../cloudevents/index.js';
import { checkRegistry } from '../../cloudevents/internals.js';
import { isEvent } from '../../event.js';
import { checkOptions, invalidArgument } from '../../internal/arguments.js';
import { className, classNameOf } from '../../internal/describe.js';
import { checkKeptEvent, checkRoundTrip, messageOf } from './contract.js';
import { fileNameOf, listKeptFiles, readKeptFile, writeKeptFile } from './kept-files.js';

/** One registered type, and how its checks have gone. */
interface Contract {
  readonly type: string;
  readonly version: number;
  /** The samples that come back equal. Only those can be a model for a kept file. */
  readonly samples: object[];
  readonly problems: string[];
}

/**
 * Checks that each registered type comes back equal from JSON, and that its stored events stay readable. It keeps one file
 * for each type and version in `folder`, and never rewrites one. Commit those files: under `CI`, a missing one is a failure.
 *
 * @example
 * await checkContracts(registry, { folder: 'contracts', samples: [new OrderPlaced('42')] });
 */
export async function checkContracts(
  registry: EventRegistry,
  options: { folder: string | URL; samples: readonly object[] },
): Promise<void> {
  checkRegistry(registry, 'checkContracts');
  checkOptions(options, ['folder', 'samples'], 'checkContracts');
  const folder = pathOf(options.folder);
  const samples = samplesOf(options.samples);

  const contracts = await checkSamples(registry, samples);
  const others = samples
    .filter((sample) => !registry.has(sample))
    .map(
      (sample) => `The sample ${classNameOf(sample)} is not registered. Add its class, or remove the sample.`,
    );
  if (contracts.length === 0) others.push('The registry has no types. Pass the one that your service uses.');

  const names = await listKeptFiles(folder);
  const checkFile = async (name: string): Promise<void> => {
    const { contract, problem } = await checkKeptFile(registry, contracts, folder, name);
    if (problem) (contract?.problems ?? others).push(`${name} ${problem}`);
  };
  for (const name of names) await checkFile(name);

  for (const {
    type,
    version,
    samples: [sample],
    problems,
  } of contracts) {
    const name = fileNameOf(type, version);
    if (names.includes(name) || !sample) continue;
    if (isCi()) problems.push(`${name} is missing. Run this test once without CI set, and commit the file.`);
    // A file stays for good, so none is written for a type that has yet to be corrected, or may be a renamed one.
    else if (problems.length + others.length > 0) continue;
    else if (!(await writeKeptFile(join(folder, name), registry.encode(sample)))) await checkFile(name);
  }

  const problems = [...new Set([...contracts.flatMap((contract) => contract.problems), ...others])];
  if (problems.length === 0) return;
  const count = problems.length === 1 ? 'a problem' : `${problems.length} problems`;
  const message = [`checkContracts() found ${count} in ${folder}:`, ...problems].join('\n- ');
  throw Object.assign(new Error(message), { code: 'TYPEMUX_BROKEN_CONTRACT' });
}

function pathOf(folder: unknown): string {
  const text = (folder as Partial<URL> | null | undefined)?.href ?? folder;
  if (typeof text === 'string' && text.startsWith('file:')) return fileURLToPath(text);
  if (typeof folder === 'string' && folder !== '') return resolve(folder);
  throw invalidArgument('checkContracts', 'a path or a file URL as folder', folder);
}

function samplesOf(samples: unknown): object[] {
  if (!Array.isArray(samples))
    throw invalidArgument('checkContracts', 'a list of events as samples', samples);
  return samples.map((sample: unknown) => {
    if (isEvent(sample)) return sample;
    throw invalidArgument('checkContracts', "events, such as new OrderPlaced('42'), as samples", sample);
  });
}

function isCi(): boolean {
  return !['', '0', 'false'].includes((process.env.CI ?? '').trim().toLowerCase());
}

async function checkSamples(registry: EventRegistry, samples: readonly object[]): Promise<Contract[]> {
  const contracts = [];
  for (const type of registry.types) {
    const contract: Contract = { type: type.name, version: type.version, samples: [], problems: [] };
    const own = samples.filter((sample) => registry.typeOf(sample) === type);
    if (own.length === 0)
      contract.problems.push(
        `${type.name} has no sample. Add an instance of ${className(type.class)} to samples.`,
      );
    for (const sample of own) {
      const problem = await checkRoundTrip(registry, sample);
      if (problem) contract.problems.push(problem);
      else contract.samples.push(sample);
    }
    contracts.push(contract);
  }
  return contracts;
}

/** `problem` continues a sentence that starts with the file's name. */
async function checkKeptFile(
  registry: EventRegistry,
  contracts: readonly Contract[],
  folder: string,
  name: string,
): Promise<{ contract?: Contract; problem: string | undefined }> {
  const restore = 'Restore it from version control.';
  let kept: CloudEvent;
  try {
    kept = Object(await readKeptFile(join(folder, name))) as CloudEvent;
  } catch (error) {
    return { problem: `cannot be read as JSON (${messageOf(error)}). ${restore}` };
  }
  const { type, dataversion = 1 } = kept as Partial<CloudEvent>;
  if (typeof type !== 'string') return { problem: `holds no CloudEvent. ${restore}` };
  // Otherwise an edited file could stand in for a version that nothing checks.
  if (fileNameOf(type, dataversion) !== name)
    return { problem: `holds version ${dataversion} of ${type}, which its name does not say. ${restore}` };
  const contract = contracts.find((each) => each.type === type);
  if (contract) return { contract, problem: await checkKeptEvent(registry, kept, contract.samples) };
  return {
    problem:
      `holds the type ${type}, which is not registered. Register a class under that type again, ` +
      'or delete the file if no such event is stored any more. Each registry needs a folder of its own.',
  };
}
