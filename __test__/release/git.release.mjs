// Whether an install from git starts the build. The repository has our scripts, and a build that takes no time:
// install/git.matrix.mjs runs the real one.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { after, before, it } from 'node:test'
import { pathToFileURL } from 'node:url'
import { readJson } from '../../scripts/lib/build.mjs'
import { run } from '../../scripts/lib/run.mjs'
import { scratch } from '../install/project.mjs'
import { writeTree } from '../support/next-app.mjs'
import { managerAt } from './managers.mjs'
import { startRegistry } from './registry.mjs'

let registry, url
before(async () => {
  registry = await startRegistry()
  const { name, version, files, scripts } = readJson('package.json')
  const cwd = scratch()
  writeTree(cwd, {
    'package.json': JSON.stringify({ name, version, files, scripts }),
    'scripts/build.mjs': `import fs from 'node:fs'
      fs.mkdirSync('dist', { recursive: true })
      fs.writeFileSync('dist/index.js', '')`,
  })
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com']
  for (const args of [['init'], ['add', '.'], [...author, 'commit', '-m', 'Start']]) await run('git', args, { cwd })
  url = `git+${pathToFileURL(cwd)}`
})
after(() => registry.close())

async function isBuiltBy(name, files) {
  const manager = await managerAt(registry, name)
  const dir = await manager(['add', url], { files })
  return fs.readdirSync(path.join(dir, 'node_modules', 'next-gatehouse')).includes('dist')
}

it('npm 10 builds it', async () => assert.equal(await isBuiltBy('npm 10'), true))

it('npm 12 refuses it, and builds it once .npmrc allows git', async () => {
  await assert.rejects(isBuiltBy('npm 12'), /EALLOWGIT/)
  assert.equal(await isBuiltBy('npm 12', { '.npmrc': 'allow-git=root' }), true)
})

for (const name of ['Yarn 1', 'Bun']) {
  it(`${name} leaves it unbuilt, as the docs warn`, async () => assert.equal(await isBuiltBy(name), false))
}
