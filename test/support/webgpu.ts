import { findAdapter } from '../../runtime/webgpu/adapters.ts';
import { mayHaveHardware } from '../../runtime/webgpu/drivers.ts';

/**
 * Makes `'webgpu'` work here and in child processes, or fails with the reason. A machine with no
 * GPU gets SwiftShader from npm, so that tests meet the same driver everywhere, unless
 * TRACEFUSE_WEBGPU_DRIVER names another.
 */
export async function prepareWebGpu(): Promise<void> {
  if (!mayHaveHardware() && process.arch === 'x64') {
    process.env.TRACEFUSE_WEBGPU_DRIVER ||= 'swiftshader';
  }
  await findAdapter({});
}
