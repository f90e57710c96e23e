import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import unitTests, { slowTests } from './ava.config.js';

// Each file of checks has a process of its own; they share this folder for one run.
const scratch = mkdtempSync(join(tmpdir(), 'tracefuse-checks-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

// The checks that need system packages, or the data sets in TRACEFUSE_DATA.
export default {
  ...unitTests,
  files: ['test/system/*.check.ts', ...slowTests],
  timeout: '10m',
  environmentVariables: { ...unitTests.environmentVariables, CHECKS_SCRATCH: scratch },
};
