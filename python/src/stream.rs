//! Passes rows to and from Python through Arrow's C stream interface, which copies no values.

use std::ffi::CStr;
use std::sync::{Mutex, PoisonError};

use arrow_array::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use arrow_array::{RecordBatch, RecordBatchIterator};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use table2graph_engine::arrow::datatypes::SchemaRef;

use crate::call::{InternalError, exception};

/// The name that Arrow's PyCapsule interface gives a stream.
const CAPSULE_NAME: &CStr = c"arrow_array_stream";

/// A result, which can be read once.
#[pyclass(frozen)]
pub struct BatchStream(Mutex<Option<FFI_ArrowArrayStream>>);

impl BatchStream {
    pub fn new((schema, batches): (SchemaRef, Vec<RecordBatch>)) -> Self {
        let reader = RecordBatchIterator::new(batches.into_iter().map(Ok), schema);
        Self(Mutex::new(Some(FFI_ArrowArrayStream::new(Box::new(reader)))))
    }
}

#[pymethods]
impl BatchStream {
    /// The interface lets a producer ignore the schema that is asked for.
    #[pyo3(signature = (requested_schema=None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let stream = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        let stream = stream.ok_or_else(|| InternalError::new_err("a result is read twice"))?;
        PyCapsule::new_with_value(py, stream, CAPSULE_NAME)
    }
}

/// The first batch of an object that has `__arrow_c_stream__`.
pub fn first_batch(table: &Bound<'_, PyAny>) -> PyResult<Option<RecordBatch>> {
    let capsule = table.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(CAPSULE_NAME))?.cast::<FFI_ArrowArrayStream>();
    // SAFETY: a capsule of this name holds such a stream, and lives until it has been moved out.
    let reader = unsafe { ArrowArrayStreamReader::from_raw(stream.as_ptr()) };
    reader.and_then(|mut reader| reader.next().transpose()).map_err(|error| exception(error.into()))
}
