// The tarballs of a release.
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { readJson } from './build.mjs'
import { CRATE_LICENCES } from './crate-licences.mjs'
import { binaryName } from './platforms.mjs'
import { ROOT, runPersistently } from './run.mjs'

const MAIN_FILES = ['dist', 'index.d.ts', 'README.md', 'CHANGELOG.md']

/** A relative path that a compiled module loads. */
const LOADED = /(?<=\b(?:require|import)\(["'])\.\.?\/[^"']+/g

/**
 * Packs a platform package for each of `binaries` (paths by platform) and the main package, which holds no binary and
 * depends on those. Only here does it come to name them, so the repository never depends on an unpublished version.
 * Returns the tarballs by package name, in the order to publish them.
 */
export async function packRelease(binaries, destination) {
  for (const [platform, binary] of Object.entries(binaries)) {
    if (fs.statSync(path.resolve(ROOT, binary), { throwIfNoEntry: false })?.size) continue
    throw new Error(`${binary} is missing or empty. \`npm run build:release ${platform}\` builds it.`)
  }
  const { devDependencies: _dev, overrides: _overrides, scripts: _scripts, ...main } = readJson('package.json')
  // npm accepts provenance only from the repository that the package names.
  const { GITHUB_SERVER_URL: server, GITHUB_REPOSITORY: repository } = process.env
  const shared = {
    version: main.version,
    ...(repository && { repository: { type: 'git', url: `git+${server}/${repository}.git` } }),
  }

  const tarballs = {}
  for (const [platform, binary] of Object.entries(binaries)) {
    const manifest = { ...readJson('npm', platform, 'package.json'), ...shared }
    const files = { [binaryName(platform)]: binary, [CRATE_LICENCES]: CRATE_LICENCES }
    tarballs[manifest.name] = await packWhole(manifest, files, destination)
  }
  const optionalDependencies = Object.fromEntries(Object.keys(tarballs).map((name) => [name, main.version]))
  const files = Object.fromEntries(MAIN_FILES.map((name) => [name, name]))
  tarballs[main.name] = await packWhole({ ...main, ...shared, optionalDependencies }, files, destination)
  return tarballs
}

/** Packs `files` (sources by name). A tarball that lacks a file that it needs never reaches `destination`. */
async function packWhole(manifest, files, destination) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'gatehouse-release-'))
  try {
    for (const [name, source] of Object.entries({ LICENSE: 'LICENSE', ...files })) {
      fs.cpSync(path.resolve(ROOT, source), path.join(dir, name), { recursive: true })
    }
    fs.writeFileSync(path.join(dir, 'package.json'), JSON.stringify(manifest, null, 2))
    // npm 11 prints a list, and npm 12 an object by name.
    const [report] = Object.values(JSON.parse((await runPersistently('npm', ['pack', '--json'], { cwd: dir })).stdout))
    const packed = report.files.map((file) => file.path)
    checkWhole(manifest, packed, dir)
    const tarball = path.join(destination, report.filename)
    fs.cpSync(path.join(dir, report.filename), tarball)
    return tarball
  } finally {
    fs.rmSync(dir, { recursive: true })
  }
}

function checkWhole({ name, main, types, bin, exports }, packed, dir) {
  const needs = stringsIn([main, types, bin, exports]).map((file) => ['package.json', file])
  for (const module of packed.filter((file) => /\.[cm]?js$/.test(file))) {
    for (const [loaded] of fs.readFileSync(path.join(dir, module), 'utf8').matchAll(LOADED))
      needs.push([module, loaded])
  }
  for (const [user, target] of needs) {
    const file = path.posix.join(path.posix.dirname(user), target)
    if ([file, `${file}.js`, `${file}/index.js`].some((each) => packed.includes(each))) continue
    throw new Error(
      `${name} would lack ${file}, which ${user} names. Build it, and list it under "files" in package.json.`,
    )
  }
}

const stringsIn = (value) => (typeof value === 'string' ? [value] : Object.values(value ?? {}).flatMap(stringsIn))
