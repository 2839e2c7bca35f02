// Tools that are unpacked under .work/tools, so that they change nothing on the system and need no root.
import fs from 'node:fs'
import path from 'node:path'
import { MINUTE, ROOT, run, runPersistently, step, succeeds } from './run.mjs'

export const TOOLS = path.join(ROOT, '.work', 'tools')

/** Returns the folder `name`, which `install` fills unless it has already done so with the same `packages`. */
export async function toolFolder(name, packages, install) {
  const dir = path.join(TOOLS, name)
  const stamp = path.join(dir, '.installed')
  if (fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === packages.join('\n')) return dir
  await step(`install ${packages.join(' ')}`, async () => {
    fs.rmSync(dir, { recursive: true, force: true })
    fs.mkdirSync(dir, { recursive: true })
    await install(dir)
    fs.writeFileSync(stamp, packages.join('\n'))
  })
  return dir
}

/** Returns a virtual environment that has PyPI's `packages`. */
export function pythonTools(name, packages) {
  return toolFolder(name, packages, async (dir) => {
    await run('python3', ['-m', 'venv', dir])
    await run(path.join(dir, 'bin', 'pip'), ['install', '--quiet', ...packages])
  })
}

/** Returns a folder that has conda-forge's `packages`, for this machine or for a `system` such as `'win-64'`. */
export function condaTools(name, packages, system) {
  return toolFolder(system ? `${name}-${system}` : name, packages, async (dir) => {
    if (!(await succeeds('micromamba', ['--version'])))
      throw new Error(
        `Missing: micromamba, which installs ${packages.join(' and ')}. Get it from https://mamba.readthedocs.io and try again.`,
      )
    // micromamba refuses a folder that it did not make.
    const reset = () => fs.rmSync(dir, { recursive: true, force: true })
    reset()
    const source = ['--override-channels', '--channel', 'conda-forge', ...(system ? ['--platform', system] : [])]
    const target = ['--root-prefix', path.join(TOOLS, 'conda'), '--prefix', dir]
    await runPersistently('micromamba', ['create', '--yes', ...source, ...target, ...packages], {
      deadline: 5 * MINUTE,
      reset,
    })
  })
}

/** Returns the path of the program of one version of Node. */
export async function installNode(version, system) {
  const dir = await condaTools(`node-${version}`, [`nodejs==${version}`], system)
  return path.join(dir, system === 'win-64' ? 'node.exe' : 'bin/node')
}
