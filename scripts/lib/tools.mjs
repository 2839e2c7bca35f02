// Tools that are unpacked under .work/tools, so that they change nothing on the system and need no root.
import fs from 'node:fs'
import path from 'node:path'
import { ROOT, run, step } from './run.mjs'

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
