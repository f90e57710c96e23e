import { FormatError } from '../formats/io/errors.ts';

/** A file that cannot be imported, a model that cannot be exported, or an export that disagrees. */
export class OnnxError extends FormatError {
  override name = 'OnnxError';
}
