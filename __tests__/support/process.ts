import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** Runs a program to its end. A failure is a result, not an exception. */
export function run(command, args, { cwd = root, env = {}, input = '' } = {}) {
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
    const options = { cwd, env: { ...process.env, ...env }, timeout: 110_000, maxBuffer: 2 ** 26 };
    const child = execFile(command, args, options, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

/** Runs a program that must succeed, and gives its output. */
export async function output(command, args, options?) {
  const { code, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${code}\n${stdout}\n${stderr}`);
  return stdout;
}

/** Gives the output of one of the project's npm scripts. */
export function scriptOutput(name, args = [], env = {}) {
  return output('npm', ['run', '--silent', name, '--', ...args], { env });
}

/** Runs an ES module, which may import the library's source as 'typemux', in a process of its own. */
export function runScript(source, { flags = [], env = {} } = {}) {
  return run(process.execPath, [...flags, '--import=tsx', '--input-type=module', '--eval', source], { env });
}
