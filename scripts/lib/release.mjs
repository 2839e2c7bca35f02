// The tarballs of a release.
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { pack, readJson } from './build.mjs'
import { binaryName } from './platforms.mjs'
import { ROOT } from './run.mjs'

/**
 * Packs a platform package for each of `binaries` (paths by platform) and the main package, which holds no binary and
 * depends on those. Only here does it come to name them, so the repository never depends on an unpublished version.
 * Returns the tarballs by package name, in the order to publish them.
 */
export async function packRelease(binaries, destination) {
  const { devDependencies: _dev, overrides: _overrides, scripts: _scripts, ...main } = readJson('package.json')
  // npm accepts provenance only from the repository that the package names.
  const { GITHUB_SERVER_URL: server, GITHUB_REPOSITORY: repository } = process.env
  const shared = {
    version: main.version,
    ...(repository && { repository: { type: 'git', url: `git+${server}/${repository}.git` } }),
  }
  const tarballs = {}

  async function add(manifest, files) {
    const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'gatehouse-release-'))
    for (const [name, source] of Object.entries({ LICENSE: 'LICENSE', ...files })) {
      fs.cpSync(path.resolve(ROOT, source), path.join(dir, name), { recursive: true })
    }
    fs.writeFileSync(path.join(dir, 'package.json'), JSON.stringify({ ...manifest, ...shared }, null, 2))
    tarballs[manifest.name] = await pack(destination, dir)
    fs.rmSync(dir, { recursive: true })
  }

  fs.mkdirSync(destination, { recursive: true })
  for (const [platform, binary] of Object.entries(binaries)) {
    await add(readJson('npm', platform, 'package.json'), { [binaryName(platform)]: binary })
  }
  const optionalDependencies = Object.fromEntries(Object.keys(tarballs).map((name) => [name, main.version]))
  await add({ ...main, optionalDependencies }, { dist: 'dist', 'index.d.ts': 'index.d.ts', 'README.md': 'README.md' })
  return tarballs
}
