// The programs of the rehearsal, each installed once under .work/tools.
import path from 'node:path'
import { MINUTE, runPersistently } from '../../scripts/lib/run.mjs'
import { toolFolder } from '../../scripts/lib/tools.mjs'
import { PNPM_10, PNPM_12 } from '../install/project.mjs'

const { platform, arch } = process

/** By name: the package, and its program. One that is compiled comes from its platform's package, with no script. */
const PROGRAMS = {
  verdaccio: ['verdaccio@6.8.0', 'bin/verdaccio'],
  'npm 10': ['npm@10.9.4', 'bin/npm-cli.js'],
  'npm 11': ['npm@11.19.1', 'bin/npm-cli.js'],
  'npm 12': ['npm@12.2.3', 'bin/npm-cli.js'],
  'pnpm 10': [PNPM_10, 'bin/pnpm.cjs'],
  'pnpm 12': [PNPM_12.replace('pnpm', `@pnpm/exe.${platform}-${arch}`), 'pnpm'],
  'Yarn 1': ['yarn@1.22.22', 'bin/yarn.js'],
  'Yarn 4': ['@yarnpkg/cli-dist@4.18.1', 'bin/yarn.js'],
  Deno: [`@deno/${platform}-${arch}-glibc@2.9.6`, 'deno'],
  Bun: [`@oven/bun-${platform}-${arch.replace('arm64', 'aarch64')}@1.5.0`, 'bin/bun'],
}

/** The path of a program. */
export async function program(name) {
  const [spec, file] = PROGRAMS[name]
  const dir = await toolFolder(`release-${name.replace(' ', '-').toLowerCase()}`, [spec], (prefix) =>
    runPersistently('npm', ['install', '--prefix', prefix, '--ignore-scripts', '--no-audit', spec], {
      cwd: prefix,
      deadline: 5 * MINUTE,
    }),
  )
  return path.join(dir, 'node_modules', spec.replace(/@[^@]+$/, ''), file)
}
