// Runs commands as on a new machine that knows one registry, on loopback. Nothing of this process's environment or of
// its user's npm settings reaches them, so they hold no real credential and cannot publish anywhere else.
import fs from 'node:fs'
import path from 'node:path'
import { MINUTE, run } from '../../scripts/lib/run.mjs'
import { installNode } from '../../scripts/lib/tools.mjs'
import { scratch } from '../install/project.mjs'
import { program } from './tools.mjs'

/** All that is on the PATH besides Node and npm. So there is no Rust. */
const SYSTEM_PROGRAMS = ['dirname', 'env', 'git', 'sed', 'sh', 'uname']

/** Returns a function like `run`. `npm` names the one on the PATH. */
export async function newMachine(registry, { npm = 'npm 11' } = {}) {
  if (!/^http:\/\/127\.0\.0\.1:\d+$/.test(registry.url))
    throw new Error('A rehearsal takes a registry on loopback only.')
  const [home, bin] = [scratch(), scratch()]
  fs.symlinkSync(await installNode('24.16.0'), path.join(bin, 'node'))
  fs.symlinkSync(await program(npm), path.join(bin, 'npm'))
  for (const name of SYSTEM_PROGRAMS)
    fs.symlinkSync((await run('sh', ['-c', `command -v ${name}`])).stdout.trim(), path.join(bin, name))

  const own = {
    ...Object.fromEntries(Object.keys(process.env).map((name) => [name, undefined])),
    HOME: home,
    PATH: bin,
    npm_config_registry: registry.url,
    npm_config_globalconfig: path.join(home, 'no-global-settings'),
    npm_config_update_notifier: 'false',
    npm_config_audit: 'false',
  }
  // pnpm 12 reads no npm_config variable.
  fs.writeFileSync(path.join(home, '.npmrc'), `registry=${registry.url}\n`)
  return (command, args, { env, ...options } = {}) =>
    run(command, args, { cwd: home, deadline: 10 * MINUTE, ...options, env: { ...own, ...env } })
}
