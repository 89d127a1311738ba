% Wrote the octave-*.mat files beside it, in Octave 7.3.
run.frames = reshape(1:24, [2 3 4]) * (0.6 + 0.8i);
run.channels = ['ab'; 'cd'];
run.notes = {'Café', ['ab'; 'cd'], struct('angles', {1, 2})};
run.scale = 'linear';
labels = run.channels;
angles = 30:-30:-30;
ranges = single([0.5; 1; 1.5; 2]);
stamps = [5 6];
names = {'run', 'labels', 'angles', 'ranges', 'stamps'};
save('octave-text.mat', names{:});
save('-v6', 'octave-v6.mat', names{:});
save('-v7', 'octave-v7.mat', names{:});
run = rmfield(run, 'notes');
stamps = uint8([7 8]);
save('-hdf5', 'octave-hdf5.mat', names{:});
for form = {'text', 'v6', 'v7'}
  save('-append', ['-' form{1}], ['octave-' form{1} '.mat'], 'stamps');
end
