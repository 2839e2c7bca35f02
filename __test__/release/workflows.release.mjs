import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { before, describe, it } from 'node:test'
import { readJson } from '../../scripts/lib/build.mjs'
import { ROOT, run } from '../../scripts/lib/run.mjs'
import { condaTools } from '../../scripts/lib/tools.mjs'
import { scratch } from '../install/project.mjs'

const LINTERS = ['actionlint==1.7.12', 'shellcheck==0.11.0']

const workflow = (name) => fs.readFileSync(path.join(ROOT, '.github', 'workflows', name), 'utf8')

describe('the workflows', () => {
  let lint
  before(async () => {
    const bin = path.join(await condaTools('actionlint', LINTERS), 'bin')
    lint = (...files) => run(path.join(bin, 'actionlint'), ['-shellcheck', path.join(bin, 'shellcheck'), ...files])
  })

  it('pass actionlint and ShellCheck', async () => {
    assert.equal((await lint()).stdout, '')
  })

  it('would not, with a misspelt job or an unquoted variable', async () => {
    const file = path.join(scratch(), 'release.yml')
    const spoilt = workflow('release.yml').replace('[test, pack]', '[test, pakc]')
    fs.writeFileSync(
      file,
      spoilt.replace('pack tarballs', () => 'pack $RUNNER_TEMP'),
    )
    await assert.rejects(lint(file), ({ stdout }) => /"pakc"/.test(stdout) && /SC2086/.test(stdout))
  })

  it('run only commands that exist', () => {
    const named = workflow('ci.yml').match(/\btest:[\w-]+/g)
    assert.ok(named.includes('test:release'))
    const { scripts } = readJson('package.json')
    assert.deepEqual(
      named.filter((name) => !scripts[name]),
      [],
    )
  })

  it('name one version of Rust', () => {
    const named = (workflow('ci.yml') + workflow('release.yml')).match(/(?<=RUSTUP_TOOLCHAIN: |image: rust:)[\d.]+/g)
    assert.deepEqual([named.length, new Set(named).size], [3, 1])
  })

  it('use no secret, and let only the last job ask for a token', () => {
    const [others, publish] = workflow('release.yml').split(/^ {2}publish:$/m)
    assert.doesNotMatch(workflow('ci.yml') + others, /secrets\.|id-token/)
    assert.doesNotMatch(publish, /secrets\./)
    assert.match(publish, /id-token: write/)
    assert.deepEqual(publish.match(/(?<=run: ).*/g), ['node scripts/release.mjs publish tarballs'])
  })
})
