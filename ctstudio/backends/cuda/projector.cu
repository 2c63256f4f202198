// Separable footprints in every geometry: the CPU projector's model, without its depth bins.
// Both directions gather, and take their weights from `Shadow`, so the adjoint is exact.
// Images are [basis, y, x, z] and projections [basis, slot, row, column].

enum { PARALLEL, FLAT, CURVED };
constexpr int RUN = 8;    // rows or slices that one thread keeps in registers
constexpr int BASES = 2;  // that share a footprint
// A trapezoid is a linearised shadow, and can reach this share of a voxel beyond the true one.
constexpr float SLACK = 0.1f;

// Detector positions are in pixels from the first one's outer edge. The fields match projector.py.
struct Setup {
    int kind, is_planar, rows, columns, count_x, count_y, slices;
    float source_mm, columns_per_unit, rows_per_slope;
    float first_x_mm, first_y_mm, voxel_x_mm, voxel_y_mm, slice_mm;
};

struct View {
    float cosine, sine, central_column, central_row, bottom_mm;
};

// What one column of voxels casts in one view.
struct Shadow {
    float start, long_side, short_side;  // the trapezoid across the columns
    float gradient, depth_mm;
    float bottom_row, rows_per_slice;

    __device__ Shadow(const Setup& s, const View& v, int x_index, int y_index) {
        float x = s.first_x_mm + x_index * s.voxel_x_mm, y = s.first_y_mm + y_index * s.voxel_y_mm;
        float sideways = x * v.cosine + y * v.sine, position, along_x, along_y;
        if (s.kind == PARALLEL) {
            gradient = s.columns_per_unit, depth_mm = 1.0f;
            position = sideways * gradient, along_x = v.cosine * gradient, along_y = v.sine * gradient;
        } else {
            float forwards = y * v.cosine - x * v.sine + s.source_mm;
            float distance = sqrtf(sideways * sideways + forwards * forwards);
            depth_mm = s.kind == CURVED ? distance : forwards;
            float rate = s.columns_per_unit / (depth_mm * depth_mm);
            position = s.kind == CURVED ? atan2f(sideways, forwards) * s.columns_per_unit : sideways * forwards * rate;
            along_x = (forwards * v.cosine + sideways * v.sine) * rate;
            along_y = (forwards * v.sine - sideways * v.cosine) * rate;
            gradient = distance * rate;
        }
        float side_x = fabsf(along_x) * s.voxel_x_mm, side_y = fabsf(along_y) * s.voxel_y_mm;
        start = position + v.central_column - 0.5f * (side_x + side_y);
        long_side = fmaxf(side_x, side_y), short_side = fmaxf(fminf(side_x, side_y), 1e-6f);
        float rows_per_mm = s.rows_per_slope / depth_mm;
        bottom_row = s.is_planar ? 0.0f : v.central_row + v.bottom_mm * rows_per_mm;
        rows_per_slice = s.is_planar ? 1.0f : s.slice_mm * rows_per_mm;
    }

    // The share of the trapezoid that lies before a column's edge.
    __device__ float before(int column) const {
        float edge = fmaxf(column - start, 0.0f);
        float rising = fminf(edge, short_side), falling = fminf(fmaxf(edge - long_side, 0.0f), short_side);
        float level = fminf(edge, long_side) - rising;
        return (level + falling + (rising - falling) * (rising + falling) * 0.5f / short_side) / long_side;
    }

    __device__ float share(int column) const { return before(column + 1) - before(column); }

    __device__ float row_of(int slice) const { return bottom_row + slice * rows_per_slice; }

    __device__ float overlap(int slice, int row) const {
        return fmaxf(fminf(row_of(slice + 1), row + 1.0f) - fmaxf(row_of(slice), (float)row), 0.0f);
    }
};

__device__ int clamped(float place, int count) { return (int)fminf(fmaxf(place, 0.0f), (float)count); }

// The ray to a column's edge, in voxels: it crosses the line `major` of the grid at start + slope · major.
struct Edge {
    float start, slope;
};

__device__ void direction(const Setup& s, const View& v, float column, float* x, float* y) {
    float place = (column - v.central_column) / s.columns_per_unit;
    float sideways = s.kind == PARALLEL ? 0.0f : s.kind == CURVED ? sinf(place) : place;
    float forwards = s.kind == CURVED ? cosf(place) : 1.0f;
    *x = sideways * v.cosine - forwards * v.sine, *y = sideways * v.sine + forwards * v.cosine;
}

__device__ Edge edge_ray(const Setup& s, const View& v, int column, bool walks_y) {
    float sideways = s.kind == PARALLEL ? (column - v.central_column) / s.columns_per_unit : 0.0f;
    float behind = s.kind == PARALLEL ? 0.0f : s.source_mm, along_x, along_y;
    float x = (sideways * v.cosine + behind * v.sine - s.first_x_mm) / s.voxel_x_mm;
    float y = (sideways * v.sine - behind * v.cosine - s.first_y_mm) / s.voxel_y_mm;
    direction(s, v, (float)column, &along_x, &along_y);
    along_x /= s.voxel_x_mm, along_y /= s.voxel_y_mm;
    float slope = walks_y ? along_x / along_y : along_y / along_x;
    return Edge{walks_y ? x - slope * y : y - slope * x, slope};
}

// One item is some rows of a detector column, in one view, for a pair of bases. The rows of a column's
// items interleave, so that a warp reads neighbouring slices.
KERNEL project(long long items, const Setup* setup, const View* views, int slots, int bases,
               const unsigned char* support, const float* __restrict__ images, float* __restrict__ projections) {
    const Setup s = *setup;
    const int runs = (s.rows + RUN - 1) / RUN;
    const long long image_size = (long long)s.count_x * s.count_y * s.slices;
    FOR_EACH(item, items) {
        const int first_row = item % runs, column = item / runs % s.columns;
        const int slot = item / s.columns / runs % slots, first_basis = item / s.columns / runs / slots * BASES;
        const View v = views[slot];
        float along_x, along_y, totals[BASES][RUN] = {};
        direction(s, v, column + 0.5f, &along_x, &along_y);
        const bool walks_y = fabsf(along_y) >= fabsf(along_x);
        const int majors = walks_y ? s.count_y : s.count_x, minors = walks_y ? s.count_x : s.count_y;
        const Edge left = edge_ray(s, v, column, walks_y), right = edge_ray(s, v, column + 1, walks_y);
        const float reach = 0.5f + SLACK + (0.5f + SLACK) * fmaxf(fabsf(left.slope), fabsf(right.slope));
        for (int major = 0; major < majors; major++) {
            float one = left.start + left.slope * major, other = right.start + right.slope * major;
            int end = clamped(fmaxf(one, other) + reach + 1.0f, minors);
            for (int minor = clamped(fminf(one, other) - reach + 1.0f, minors); minor < end; minor++) {
                int x_index = walks_y ? minor : major, y_index = walks_y ? major : minor;
                long long place = (long long)y_index * s.count_x + x_index;
                if (!support[place]) continue;
                const Shadow shadow(s, v, x_index, y_index);
                float weight = shadow.share(column) * shadow.gradient * s.voxel_x_mm * s.voxel_y_mm;
                if (weight == 0.0f) continue;
                const float* voxels = images + first_basis * image_size + place * s.slices;
                const float slices_per_row = 1.0f / shadow.rows_per_slice;
#pragma unroll
                for (int step = 0; step < RUN; step++) {
                    const int row = first_row + step * runs;
                    int slice = clamped((row - shadow.bottom_row) * slices_per_row, s.slices);
                    for (; row < s.rows && slice < s.slices && shadow.row_of(slice) < row + 1.0f; slice++) {
                        float part = weight * shadow.overlap(slice, row);
#pragma unroll
                        for (int basis = 0; basis < BASES; basis++)
                            if (first_basis + basis < bases)
                                totals[basis][step] += part * voxels[basis * image_size + slice];
                    }
                }
            }
        }
#pragma unroll
        for (int basis = 0; basis < BASES; basis++)
#pragma unroll
            for (int step = 0; step < RUN; step++) {
                const int row = first_row + step * runs;
                long long line = ((long long)(first_basis + basis) * slots + slot) * s.rows + row;
                if (first_basis + basis < bases && row < s.rows)
                    projections[line * s.columns + column] = totals[basis][step];
            }
    }
}

// One item is a column of voxels, a run of slices and a pair of bases. With `for_fbp`, the image is added to.
KERNEL back_project(long long items, const Setup* setup, const View* views, int slots, int bases, int for_fbp,
                    const unsigned char* support, const float* __restrict__ projections, float* __restrict__ images) {
    const Setup s = *setup;
    const int runs = (s.slices + RUN - 1) / RUN;
    const long long places = (long long)s.count_x * s.count_y, frame_size = (long long)s.rows * s.columns;
    FOR_EACH(item, items) {
        const long long place = item % places;
        const int first_slice = item / places % runs * RUN, first_basis = item / places / runs * BASES;
        const int x_index = place % s.count_x, y_index = place / s.count_x;
        if (!support[place]) continue;
        float totals[BASES][RUN] = {};
        for (int slot = 0; slot < slots; slot++) {
            const Shadow shadow(s, views[slot], x_index, y_index);
            float area = for_fbp ? 1.0f / (shadow.depth_mm * shadow.depth_mm * shadow.rows_per_slice)
                                 : shadow.gradient * s.voxel_x_mm * s.voxel_y_mm;
            int end = clamped(shadow.start + shadow.long_side + shadow.short_side + 1.0f, s.columns);
            for (int column = clamped(shadow.start, s.columns); column < end; column++) {
                const float weight = shadow.share(column) * area;
                const float* pixels = projections + ((long long)first_basis * slots + slot) * frame_size + column;
                int row = clamped(shadow.row_of(first_slice), s.rows);
#pragma unroll
                for (int step = 0; step < RUN; step++) {
                    for (int slice = first_slice + step; slice < s.slices && row < s.rows; row++) {
                        float part = weight * shadow.overlap(slice, row);
#pragma unroll
                        for (int basis = 0; basis < BASES; basis++)
                            if (first_basis + basis < bases)
                                totals[basis][step] += part * pixels[basis * slots * frame_size + row * s.columns];
                        if (row + 1.0f > shadow.row_of(slice + 1)) break;  // it reaches the next slice too
                    }
                }
            }
        }
#pragma unroll
        for (int basis = 0; basis < BASES; basis++)
#pragma unroll
            for (int step = 0; step < RUN; step++) {
                long long at = ((first_basis + basis) * places + place) * s.slices + first_slice + step;
                if (first_basis + basis < bases && first_slice + step < s.slices)
                    images[at] = totals[basis][step] + (for_fbp ? images[at] : 0.0f);
            }
    }
}

// Multiply each ray by its length over that of its shadow on a slice. The two arrays may be one.
KERNEL lengthen(long long items, const Setup* setup, const View* views, int slots, const float* source, float* target) {
    const Setup s = *setup;
    FOR_EACH(item, items) {
        const View v = views[item / s.columns / s.rows % slots];
        float rise = (item / s.columns % s.rows + 0.5f - v.central_row) / s.rows_per_slope;
        float sideways = s.kind == FLAT ? (item % s.columns + 0.5f - v.central_column) / s.columns_per_unit : 0.0f;
        bool is_level = s.kind == PARALLEL || s.is_planar;
        target[item] = source[item] * (is_level ? 1.0f : sqrtf(1.0f + rise * rise / (1.0f + sideways * sideways)));
    }
}
